// What several of a gateway's views show.

import { link } from "../app.js";
import { badge, el, empty, table } from "../dom.js";
import { UNKNOWN, fixed, scaled, utc, words } from "../format.js";
import { verdictBadge } from "../relay.js";

export const STALE_S = 3;

const CLOCKS = { CLOCK_STATE_GLOBAL: ["good", "UTC"], CLOCK_STATE_LOCAL: ["warn", "Station clock"], CLOCK_STATE_NONE: ["bad", "Free-running"] };
export const clockBadge = (clock) => badge(...(CLOCKS[clock] ?? ["idle", "Unknown"]));
export const clockBadges = (bay) => [...new Set(bay.sampled_values.map(({ clock }) => clock))].map(clockBadge);

export function streamBadge(streams) {
  const alive = streams.filter((stream) => stream.alive).length;
  if (!streams.length) return el("span", { class: "muted" }, "None");
  if (!alive) return badge("bad", "Silent");
  if (alive < streams.length) return badge("bad", `${alive} of ${streams.length}`);
  return streams.some((stream) => stream.problem) ? badge("warn", "Degraded") : badge("good", "Receiving");
}

export const verdictOf = (row) =>
  row.verdict || row.complete ? verdictBadge(row.verdict && `VERDICT_${row.verdict.toUpperCase()}`) : badge("idle", "Pending");

export const whatHappened = (row) =>
  row.kind ? [row.fault_type ? `${row.fault_type} fault` : words(row.kind), row.direction].filter(Boolean).join(", ") : "Disturbance";

export const timeLink = (row) => el("a", { href: link("event", row.report_id), class: "nowrap" }, utc(row.time));

export const noEvents = () => empty("There are no events yet.", "Inject a fault or operate the relay. It shows here within a second.");

export const eventTable = (rows) =>
  table([
    { title: "Onset", cell: timeLink },
    { title: "Bay", cell: (row) => row.bay },
    { title: "Event", cell: (row) => el("span", { class: "nowrap" }, whatHappened(row)) },
    { title: "Current", numeric: true, cell: (row) => scaled(row.current_a, "A") },
    { title: "Verdict", cell: verdictOf },
    { title: "Operate", numeric: true, cell: (row) => fixed(row.operate_ms, 1, "ms") },
    { title: "Breaker", numeric: true, cell: (row) => fixed(row.breaker_ms, 1, "ms") },
    { title: "Findings", cell: (row) => row.findings || row.summary || UNKNOWN },
    { title: "Source", cell: (row) => el("span", { class: "nowrap" }, words(row.source)) },
  ], rows, noEvents());
