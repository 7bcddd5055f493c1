// One bay, live.

import { link } from "../app.js";
import { badge, el, empty, facts, fill, panel, sentences, svg, table } from "../dom.js";
import { age, count, fixed, scaled, utc } from "../format.js";
import { GRID, MUTED, PHASES, axis, draw, waveTraces } from "../theme.js";
import { STALE_S, clockBadge, streamBadge, timeLink, verdictOf, whatHappened } from "./parts.js";

const NAMES = ["Ia", "Ib", "Ic", "Va", "Vb", "Vc"];
const unitOf = (index) => (index < 3 ? "A" : "V");

export function bayView(view, name = "") {
  const [heading, totals, diagrams, values, wiring, signals, streams] = Array.from({ length: 7 }, () => el("div"));
  const plot = el("div", { class: "plot", role: "img", "aria-label": "The last three cycles" });
  const measuring = [panel("Waveforms", plot), panel("Values", totals, values), panel("Phasors", diagrams), panel("Wiring", wiring)];
  const waiting = panel("Waveforms", empty("There are no samples.",
    "Check the merging unit and its cable. The overview lists streams that arrive but match no bay."));
  const inputs = [panel("Streams", streams), panel("GOOSE signals", signals)];
  for (const node of [waiting, ...measuring]) node.hidden = true;
  view.root.append(heading, el("div", { class: "split" },
    el("div", { class: "stack" }, waiting, measuring.slice(0, 2), inputs[0]),
    el("div", { class: "stack" }, measuring.slice(2), inputs[1])));
  let polls = 0;

  view.poll(`api/bay?name=${encodeURIComponent(name)}`, 250, async ({ line, health, age_s, live, event }) => {
    const measured = live?.measured, old = age_s > STALE_S / 2;
    // The gateway makes copies only once asked, so the first answer is empty or old.
    if (!polls++ && (!live || old)) return;
    const state = old ? badge("bad", `Stale for ${age(age_s)}`) : !live?.sampling ? badge("bad", "No samples")
      : measured?.transient ? badge("warn", "Changing") : badge("good", "Live");
    fill(heading, el("div", { class: "heading" }, el("h1", {}, name), line ? el("span", { class: "muted" }, `Line ${line}`) : null, state,
      el("span", { class: "push" }, event && ["Last event: ", timeLink(event), ` ${whatHappened(event)} `, verdictOf(event)]),
      el("a", { class: "button", href: link("event", "latest", name) }, "Follow its events")));
    waiting.hidden = !!measured;
    for (const node of measuring) {
      node.hidden = !measured;
      node.classList.toggle("stale", old || !live?.sampling);
    }
    for (const node of inputs) node.classList.toggle("stale", old);
    fill(signals, signalPanel(live));
    fill(streams, health && streamTable(health));
    if (!measured) return;
    fill(wiring, wiringPanel(health));
    fill(values, valueTables(measured));
    fill(diagrams, el("div", { class: "halves" }, diagram(measured.phases, 0), diagram(measured.phases, 3)));
    fill(totals, facts([
      ["Frequency", fixed(measured.frequency_hz, 3, "Hz")], ["Active", scaled(measured.active_w, "W")],
      ["Reactive", scaled(measured.reactive_var, "var")], ["cos φ", fixed(measured.power_factor, 3)],
    ]));
    await draw(view, plot, waveTraces(measured.waveform), {
      xaxis: axis("Time (ms)", { anchor: "y2" }), yaxis: axis("Current (kA)", { domain: [0.53, 1] }),
      yaxis2: axis("Voltage (kV)", { domain: [0, 0.47] }),
    }, { staticPlot: true });
  });
}

function wiringPanel(health) {
  if (health?.wiring.length) return [badge("warn", "Check the wiring"), sentences(health.wiring)];
  if (health?.steady.length) return [badge("good", "No error seen"), el("p", { class: "muted" }, "From this end alone. The locator compares both ends.")];
  return [badge("idle", "Not checked"), el("p", { class: "muted" }, "It needs steady samples, outside any disturbance.")];
}

function valueTables({ rms, phases, sequences, reference }) {
  const rows = [0, 1, 2];
  const polar = (title, source, first, order = rows) => [
    { title, numeric: true, cell: (row) => scaled(source[first + order[row]].magnitude, unitOf(first)) },
    { title: "Angle", numeric: true, cell: (row) => fixed(source[first + order[row]].angle_deg, 1, "°") },
  ];
  const trueRms = (title, first) => ({ title, numeric: true, cell: (row) => scaled(rms[first + row], unitOf(first)) });
  return el("div", { class: "readout" },
    table([{ title: "Phase", cell: (row) => "ABC"[row] },
      ...polar("Current", phases, 0), ...polar("Voltage", phases, 3), trueRms("True RMS I", 0), trueRms("True RMS V", 3)], rows),
    table([{ title: "Sequence", cell: (row) => ["Positive", "Negative", "Zero"][row] },
      ...polar("Current", sequences, 0, [1, 2, 0]), ...polar("Voltage", sequences, 3, [1, 2, 0]),
      ...[0, 3].map((first) => ({
        title: `Of positive ${first ? "V" : "I"}`, numeric: true,
        cell: (row) => {
          const [part, whole] = [sequences[first + (row + 1) % 3].magnitude, sequences[first + 1].magnitude];
          return fixed(whole > 1 ? (100 * part) / whole : null, 1, "%");
        },
      }))], rows),
    el("p", { class: "muted" }, `Primary RMS values, phase to ground; power is into the line. Angles are against ${reference[0]}${reference[1].toLowerCase()}.`));
}

function diagram(phases, first) {
  const three = phases.slice(first, first + 3), largest = Math.max(...three.map(({ magnitude }) => magnitude ?? 0));
  const arrows = three.map(({ magnitude, angle_deg }, index) => {
    if (angle_deg == null || largest < 1) return null;
    const { color, pattern } = PHASES["abc"[index]], length = Math.round((70 * magnitude) / largest);
    const turn = (angle_deg * Math.PI) / 180, reach = Math.max(length, 20) + 13;
    return [
      svg("g", { transform: `rotate(${-angle_deg})` },
        svg("path", { d: `M0 0H${Math.max(length - 6, 0)}`, stroke: color, "stroke-width": 2, "stroke-dasharray": pattern || null }),
        svg("path", { d: `M${length} 0l-8 -3.5v7z`, fill: color })),
      svg("text", { x: reach * Math.cos(turn), y: 4 - reach * Math.sin(turn), fill: color, "text-anchor": "middle", "font-weight": 600 }, NAMES[first + index]),
    ];
  });
  return svg("svg", { class: "phasors", viewBox: "-95 -92 190 202", role: "img", "aria-label": first ? "Voltage phasors" : "Current phasors" },
    [35, 70].map((r) => svg("circle", { r, fill: "none", stroke: GRID })), svg("path", { d: "M-70 0H70M0 -70V70", stroke: GRID }), arrows,
    svg("text", { y: 105, fill: MUTED, "text-anchor": "middle" }, `Outer ring ${scaled(largest, unitOf(first))}`));
}

const stateBadge = (value, name = "") =>
  value == null ? badge("warn", `${name} unknown`) : badge(value ? "on" : "idle", `${name} ${value ? "on" : "off"}`);

function signalPanel(live) {
  if (!live?.signals.length) return empty("There are no signals.", "Map the relay's GOOSE under 'goose' in the grid file, and give the gateway an interface.");
  return [
    el("div", { class: "tools" }, live.signals.map(({ name, value }) => stateBadge(value, name))),
    table([
      { title: "Last minute", cell: ({ time_ms }) => utc(time_ms).slice(11) },
      { title: "Signal", cell: ({ name }) => name },
      { title: "Became", cell: ({ value }) => stateBadge(value) },
    ], live.changes, el("p", { class: "muted" }, "None changed in the last minute.")),
  ];
}

const streamTable = ({ sampled_values, goose }) =>
  table([
    { title: "Stream", cell: ({ id, problem }) => [id, problem ? el("div", { class: "muted" }, problem) : null] },
    { title: "State", cell: (stream) => [streamBadge([stream]), " ", stream.rate_hz ? clockBadge(stream.clock) : null] },
    { title: "Frames", numeric: true, cell: ({ frames }) => count(frames) },
  ], [...sampled_values, ...goose]);
