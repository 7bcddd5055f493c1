// Whether each gateway and bay can be relied on to report a fault.

import { badge, el, empty, fill, panel, sentences, table } from "../dom.js";
import { UNKNOWN, count, fixed, utc, words } from "../format.js";

const TONES = { CONDITION_HEALTHY: "good", CONDITION_DEGRADED: "warn", CONDITION_STALE: "bad" };
const ORDER = ["bad", "warn", "idle", "good"];
const CLOCKS = { CLOCK_STATE_GLOBAL: "Global", CLOCK_STATE_LOCAL: "Local", CLOCK_STATE_NONE: "Not synchronised" };
const BREAKER = { SIGNAL_STATE_ON: "Closed", SIGNAL_STATE_OFF: "Open" };

const toneOf = ({ condition }) => TONES[condition] ?? "idle";
const current = (status) => ["good", "warn"].includes(toneOf(status));
const worstFirst = (all) => [...all].sort((a, b) => ORDER.indexOf(toneOf(a)) - ORDER.indexOf(toneOf(b)));
const conditionBadge = (status) => badge(toneOf(status), words(status.condition, "CONDITION_"));
/** What a silent gateway last said is not shown as if it still held. */
const live = (cell) => (status) => (current(status) && cell(status)) || UNKNOWN;

/** A station is as well as its gateway, unless one of its bays is worse. */
export function conditionOf(gateway, bays) {
  const [worst] = worstFirst([gateway, ...bays.filter((bay) => bay.station === gateway.station)]);
  return { tone: toneOf(worst), text: words(worst.condition, "CONDITION_") };
}

const streams = (all = []) => all.length && `${all.filter((stream) => stream.alive).length} of ${all.length}`;
const healthy = (all, what) => `${what} · ${all.filter((each) => toneOf(each) === "good").length} of ${all.length} healthy`;

export function healthView(view) {
  view.poll("api/health", 2000, ({ gateways, bays }) => fill(view.root,
    panel(healthy(gateways, "Gateways"), table([
      { title: "Station", cell: (each) => each.station },
      { title: "Condition", cell: conditionBadge },
      { title: "Last heard", cell: (each) => el("span", { class: "nowrap" }, utc(each.last_heard_time)) },
      { title: "Version", cell: (each) => each.version || UNKNOWN },
      { title: "Reports waiting", numeric: true, cell: live((each) => count(each.heartbeat?.outbox_depth)) },
      { title: "Frames dropped", numeric: true, cell: live((each) => count(each.heartbeat?.kernel_drops)) },
      { title: "Problems", cell: (each) => sentences(gatewayProblems(each)) },
    ], worstFirst(gateways), empty("The grid file lists no stations.", "Add them under 'stations', and restart the locator."))),
    panel(healthy(bays, "Bays"), table([
      { title: "Bay", cell: (each) => each.bay },
      { title: "Station", cell: (each) => each.station },
      { title: "Line", cell: (each) => each.line || UNKNOWN },
      { title: "Condition", cell: conditionBadge },
      { title: "SV alive", cell: live((each) => streams(each.health?.sampled_values)) },
      { title: "Rate", numeric: true, cell: live((each) => fixed(each.health?.sampled_values[0]?.rate_hz, 0, "Hz")) },
      { title: "Clock", cell: live((each) => [...new Set(each.health?.sampled_values.map(({ clock }) => CLOCKS[clock] ?? UNKNOWN))].join(", ")) },
      { title: "GOOSE alive", cell: live((each) => streams(each.health?.goose)) },
      { title: "Breaker", cell: live((each) => BREAKER[each.health?.signals.breaker_closed]) },
      { title: "Problems", cell: (each) => sentences(each.problems) },
    ], worstFirst(bays), empty("The grid file lists no bays.", "Add them to its stations, and restart the locator.")))));
}

function gatewayProblems(gateway) {
  if (!current(gateway)) return [`${gateway.problems.join(" ")} Check that it runs, and that its --locator names this locator.`];
  return [...gateway.problems, ...(gateway.heartbeat?.unmatched_streams ?? []).map(({ id, problem }) => `${id} matches no bay: ${problem}`)];
}
