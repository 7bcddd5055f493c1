// The lists of faults and of relay checks, with their filters.

import { getJson, link } from "../app.js";
import { badge, el, empty, failure, fill, panel, sentences, table } from "../dom.js";
import { UNKNOWN, count, fixed, utc, words } from "../format.js";
import { verdictBadge } from "../relay.js";
import { diagram } from "./diagram.js";
import { save } from "./save.js";

// They outlive a visit to one fault.
const chosen = { faults: new URLSearchParams(), checks: new URLSearchParams() };

/** Waits for the grid, which a locator that is restarting gives late. Null if the view is left first. */
async function gridFor({ root, signal }) {
  while (!signal.aborted) {
    try {
      const grid = await getJson("api/grid", signal, 60000);
      root.replaceChildren();
      return grid;
    } catch {
      fill(root, failure("No answer.", "Check that the locator runs and that this computer reaches it. This page keeps trying."));
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
  return null;
}

/** A list that keeps itself up to date. `choices` are [key, label, [[value, text], ...]]. */
function liveList(view, kind, choices, columns, nothingYet, onRows = () => {}) {
  const [query, body, problem] = [chosen[kind], el("div", { class: "rows" }), el("div")];
  const field = (key, label, control) => {
    control.value = query.get(key) ?? "";
    control.addEventListener("change", () => (control.value ? query.set(key, control.value) : query.delete(key)));
    control.setAttribute("aria-label", label);
    return el("label", {}, label, control);
  };
  const tools = el("div", { class: "tools" },
    choices.map(([key, label, options]) =>
      field(key, label, el("select", {}, [["", "All"], ...options].map(([value, text]) => el("option", { value }, text))))),
    field("from", "From", el("input", { type: "date", max: "9999-12-31" })),
    field("to", "To", el("input", { type: "date", max: "9999-12-31" })),
    el("button", { type: "button", class: "push", onclick: () => save(`${kind}.csv?${query}`, problem) }, "Export CSV"));
  view.poll(() => `api/${kind}?${query}`, 700, ({ rows, stopped_after: searched }) => {
    const none = query.size ? empty("Nothing matches the filter.", "Choose All, or other days.") : nothingYet;
    fill(body, table(columns, rows, none.cloneNode(true)),
      searched && el("p", { class: "muted" }, `Only the newest ${count(searched)} were looked at. Set “To” to see earlier ones.`));
    onRows(rows);
  });
  return [tools, problem, body];
}

const named = (names) => names.map((name) => [name, name]);

export async function faultsView(view) {
  const grid = await gridFor(view);
  if (!grid) return;
  const map = diagram(view, grid);
  const list = liveList(view, "faults", [
    ["line", "Line", named(grid.lines.map((line) => line.name))],
    ["only", "Show", [["located", "Located"], ["unlocated", "Cannot tell"], ["accused", "Relay in doubt"]]],
  ], [
    { title: "Time (UTC)", cell: (fault) => el("a", { class: "nowrap", href: link("fault", fault.fault_id) }, fault.time) },
    { title: "Line", cell: (fault) => fault.line || UNKNOWN },
    { title: "Type", cell: (fault) => fault.type },
    { title: "Where (95 % interval)", cell: where },
    { title: "Relays", cell: (fault) => verdictBadge(fault.verdict) },
  ], empty("No faults yet.", "They appear here as gateways report them. Health shows whether the gateways are connected."), map.showFaults);
  view.root.append(el("div", { class: "overview" }, panel("Grid", map.node), panel("Faults", list)));
  // Not a poll: the list's alone says whether the page is stale.
  const refresh = () => document.hidden || getJson("api/health", view.signal).then(map.showHealth, () => map.showHealth(null));
  const timer = setInterval(refresh, 5000);
  view.onLeave(() => clearInterval(timer));
  refresh();
}

const where = (fault) => [
  fault.distance
    ? [el("strong", { class: "nowrap" }, `${fault.distance} km`), ` from ${fault.from_station}`,
      fault.by_route ? ` (${fault.by_route})` : null, fault.tower ? `, tower ${fault.tower}` : null]
    : [badge("warn", "Cannot tell"), " ", el("strong", {}, fault.reason)],
  sentences(fault.alternatives),
];

export async function checksView(view) {
  const grid = await gridFor(view);
  if (!grid) return;
  view.root.append(panel("Relay checks", liveList(view, "checks", [
    ["bay", "Bay", named(grid.bays)],
    ["only", "Show", [["accused", "Incorrect or suspect"], ["unjudged", "Not assessable"]]],
  ], [
    { title: "Time", cell: (check) => el("a", { class: "nowrap", href: link("event", check.report_id) }, utc(check.time)) },
    { title: "Bay", cell: (check) => check.bay },
    { title: "Verdict", cell: (check) => verdictBadge(check.verdict) },
    { title: "Trip", numeric: true, cell: (check) => fixed(check.operate_ms, 1, "ms") },
    { title: "Breaker", numeric: true, cell: (check) => fixed(check.breaker_ms, 1, "ms") },
    {
      title: "What happened",
      cell: (check) => [
        [...new Set([check.summary, check.reason])].join(" "),
        sentences(check.findings.map(({ code, text }) => [el("strong", {}, `${words(code)}. `), text])),
      ],
    },
  ], empty("No relay has been checked yet.", "A bay with a 'relay' in the grid file is checked at each disturbance."))));
}
