// The verdict on a relay, and the R-X plane.

import { badge, el, empty, facts } from "./dom.js";
import { UNKNOWN, fixed, words } from "./format.js";
import { INK, MUTED, PHASES, axis, draw, plain } from "./theme.js";

const TONES = { VERDICT_CORRECT: "good", VERDICT_SUSPECT: "warn", VERDICT_INCORRECT: "bad" };

export const verdictBadge = (verdict) => badge(TONES[verdict] ?? "idle", verdict ? words(verdict, "VERDICT_") : "No verdict");

/** The content of a panel, from a RelayCheck's JSON. */
export function relayPanel(check, advice = "Give the bay a 'relay' and its GOOSE signals in the grid file.") {
  if (!check) return empty("There is no verdict.", advice);
  const zone = check.operated_zone;
  return el("div", { class: "relay-check" },
    el("p", { class: "verdict" }, verdictBadge(check.verdict), " ", !check.findings.some(({ text }) => text === check.summary) && check.summary),
    check.reason && check.reason !== check.summary ? el("p", {}, check.reason) : null,
    check.findings.length > 0 && el("ul", {}, check.findings.map(({ code, text }) =>
      el("li", {}, el("strong", {}, `${words(code)}. `), text))),
    facts([
      ["Operate time", fixed(check.operate_ms, 1, "ms")],
      ["Breaker time", fixed(check.breaker_ms, 1, "ms")],
      ["Tripped by", zone == null ? UNKNOWN : zone ? `Zone ${zone}` : "Scheme"],
      ["Agreement", fixed(check.score == null ? null : 100 * check.score, 0, "%")],
    ]));
}

/** Draws a RelayCheck's `detail` into `node`, a div of class "plot" that is in the page.
 *  The reader's zoom is kept while `identity` stays the same. */
export async function drawImpedance(view, node, detail, identity = 1) {
  if (!detail?.zones.length) {
    if (node.data) window.Plotly.purge(node);
    node.replaceChildren(empty("There are no zones to draw.", "They come with the verdict on a relay that saw a fault."));
    return;
  }
  const closed = (values) => [...values, values[0]];
  const [r, x] = ["resistance_ohm", "reactance_ohm"].map((key) => [0, detail[`line_${key}`], ...detail.zones.flatMap((zone) => zone[key])]);
  const around = (values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return [low - 0.15 * (high - low), high + 0.15 * (high - low)];
  };
  const traces = [
    ...detail.zones.map((zone) => ({
      x: closed(zone.resistance_ohm), y: closed(zone.reactance_ohm), mode: "lines", fill: "toself", showlegend: false,
      fillcolor: "rgba(29,95,168,0.05)", line: { color: MUTED, width: 1 }, hoverinfo: "skip",
    })),
    { name: "Line", x: r.slice(0, 2), y: x.slice(0, 2), mode: "lines", line: { color: INK, width: 2 }, hoverinfo: "skip" },
    ...detail.trajectories.map((path) => {
      const { color, dash } = PHASES[path.loop[0]?.toLowerCase()] ?? PHASES.a;
      return {
        name: `Loop ${plain(path.loop)}`, x: path.resistance_ohm, y: path.reactance_ohm, customdata: path.offsets_ms,
        mode: "lines+markers", line: { color, dash, width: 1.3 },
        marker: { size: 5, symbol: path.loop[1] === "G" ? "circle" : "diamond-open" },
        hovertemplate: "%{x:.2f} + j%{y:.2f} Ω at %{customdata:.1f} ms",
      };
    }),
  ];
  const annotations = detail.zones.map((zone) => {
    // At the far left, which neither the line nor a fault's path crosses as a rule.
    const reach = zone.reactance_ohm.map((value, at) => Math.abs(value) - zone.resistance_ohm[at]);
    const top = reach.indexOf(Math.max(...reach));
    return {
      x: zone.resistance_ohm[top], y: zone.reactance_ohm[top], text: `Z${Number(zone.zone)}`, showarrow: false,
      xanchor: "right", yshift: 4, font: { color: MUTED },
    };
  });
  await draw(view, node, traces, {
    annotations, uirevision: identity, showlegend: true, xaxis: axis("R (Ω primary)", { range: around(r) }),
    yaxis: axis("X (Ω primary)", { range: around(x), scaleanchor: "x" }),
  }, { doubleClick: "reset" });
}
