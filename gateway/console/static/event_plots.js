// An event's waveforms and signals on one time axis, with zoom and two cursors.

import { el, empty, fill, table } from "./dom.js";
import { UNKNOWN, fixed, scaled } from "./format.js";
import { ACCENT, INK, MUTED, axis, draw, plain, waveTraces } from "./theme.js";

/** Returns {node, show(event)} for the JSON of `event_json`. `finer(fromMs, toMs)` may give a thinned record's
 *  `waveform_json` for a window. Put `node` in the page before calling `show`. */
export function eventPlots(view, finer = null) {
  const plot = el("div", { class: "plot tall", role: "img", "aria-label": "Waveforms and signals against time" });
  const [readout, absent] = [el("div", { class: "readout" }), el("div")];
  const cursors = [0, 0];
  let event, waveform, range, moved = false, placed = false, next = 0, asked = 0, listening = false;

  const inputs = cursors.map((_, index) => el("input", {
    type: "number", step: "any", oninput: ({ target }) => target.value !== "" && place(index, target.valueAsNumber),
  }));
  const button = (text, label, onclick) => el("button", { type: "button", "aria-label": label, onclick }, text);
  const stretch = (low, high) => () => zoom([low, high].map((share) => range[0] + share * (range[1] - range[0])));
  const tools = el("div", { class: "tools" },
    button("+", "Zoom in", stretch(0.25, 0.75)), button("−", "Zoom out", stretch(-0.5, 1.5)),
    button("←", "Earlier", stretch(-0.25, 0.75)), button("→", "Later", stretch(0.25, 1.25)),
    button("Fault", null, () => zoom(firstRange(event))), button("All", null, () => zoom(spanOf(event))),
    inputs.map((input, index) => el("label", {}, `Cursor ${index + 1}`, input, "ms")),
    el("span", { class: "muted" }, "Drag zooms. Click sets a cursor."));

  function place(index, timeMs) {
    [cursors[index], placed] = [timeMs, true];
    return render();
  }

  async function zoom(to) {
    [range, moved] = [to, true];
    await refine();
  }

  async function refine() {
    const mine = ++asked;
    waveform = event.waveform;
    if (finer && waveform?.thinned) {
      const fine = await finer(...range).catch(() => null);
      if (mine !== asked) return;
      waveform = fine ?? waveform;
    }
    await render();
  }

  async function render() {
    inputs.forEach((input, index) => input !== document.activeElement && (input.value = +cursors[index].toFixed(4)));
    fill(readout, waveform && cursorTable(waveform, cursors));
    await draw(view, plot, ...figure(event, waveform, range, cursors), { doubleClick: false });
    if (listening || !plot.on) return;
    listening = true;
    plot.on("plotly_click", ({ points }) => place(next++ % 2, points[0].x));
    plot.on("plotly_relayout", (change) =>
      Object.keys(change).some((key) => key.startsWith("xaxis.range")) && zoom([...plot.layout.xaxis.range]));
  }

  async function show(latest, whyAbsent = "") {
    if (event?.report.report_id !== latest.report.report_id) moved = placed = false;
    event = latest;
    fill(absent, !event.waveform && empty("There are no waveforms.", whyAbsent || "The bay had no samples, or their record is not at hand."));
    plot.hidden = tools.hidden = !event.waveform && !event.signals.length;
    if (plot.hidden) return;
    plot.style.minHeight = `${(event.waveform ? 260 : 80) + 24 * event.signals.length}px`;
    if (!moved) range = firstRange(event);
    if (!placed) cursors[1] = event.report.relay_check?.operate_ms ?? Math.min(20, range[1] / 2);
    await refine();
  }

  return { node: el("div", {}, absent, tools, plot, readout), show };
}

const edgeTimes = (event) =>
  event.signals.flatMap(({ actual, expected }) => [...actual.edges, ...(expected?.edges ?? [])]).map(([time]) => time);

function spanOf(event) {
  const times = edgeTimes(event);
  return event.waveform?.span_ms ?? [Math.min(0, ...times) - 50, Math.max(0, ...times) + 100];
}

/** The first fault and its clearing. */
function firstRange(event) {
  const [start, end] = spanOf(event);
  const fault = event.report.stages.find((stage) => stage.kind === "STAGE_KIND_FAULT");
  const range = [Math.max(start, -40), Math.min(end, (fault?.end_ms ?? 200) + 80)];
  return event.waveform && range[0] < range[1] ? range : [start, end];
}

function figure(event, waveform, range, cursors) {
  const rows = event.signals.length, share = waveform ? (rows ? Math.min(0.6, 0.06 + 0.055 * rows) : 0) : 1;
  const middle = (1 + share) / 2, line = { color: ACCENT, width: 1 };
  const layout = {
    hovermode: "x", dragmode: "zoom", showlegend: true,
    xaxis: axis("Time from onset (ms)", { range: [...range], anchor: rows ? "y3" : "y2", zeroline: false }),
    shapes: cursors.map((x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line })),
    annotations: cursors.map((x, index) => ({
      x, yref: "paper", y: 1, yanchor: "top", xanchor: "left", text: `${index + 1}`, showarrow: false,
      bgcolor: ACCENT, font: { color: "#fff" },
    })),
  };
  if (waveform) {
    layout.yaxis = axis("Current (kA)", { domain: [middle + 0.015, 1], fixedrange: true });
    layout.yaxis2 = axis("Voltage (kV)", { domain: [share + 0.02, middle - 0.015], fixedrange: true });
  }
  if (rows) {
    layout.yaxis3 = axis("", {
      domain: [0, share], range: [rows - 0.5, -0.5], fixedrange: true, zeroline: false,
      tickvals: event.signals.map((_, row) => row), ticktext: event.signals.map(({ name }) => `${plain(name)} `),
    });
  }
  return [[...(waveform ? waveTraces(waveform) : []), ...signalTraces(event.signals, spanOf(event))], layout];
}

/** A signal is a bar while it is on: filled above its line for the relay, outlined below for the reference. */
function signalTraces(signals, [start, end]) {
  const bars = (name, source, wanted, top, bottom, style) => {
    const [x, y] = [[], []];
    signals.forEach((signal, row) => {
      const steps = signal[source] ? [[start, signal[source].initial], ...signal[source].edges] : [];
      steps.forEach(([from, value], index) => {
        const to = steps[index + 1]?.[0] ?? end;
        if (value !== wanted || to <= from) return;
        x.push(from, to, to, from, from, null);
        y.push(row + top, row + top, row + bottom, row + bottom, row + top, null);
      });
    });
    return x.length ? [{ name, x, y, yaxis: "y3", mode: "lines", fill: "toself", hoverinfo: "skip", ...style }] : [];
  };
  return [
    ...bars("Actual", "actual", 1, -0.36, -0.02, { fillcolor: INK, line: { color: INK, width: 1 } }),
    ...bars("Expected", "expected", 1, 0.06, 0.36, { fillcolor: "#c9dbf0", line: { color: MUTED, width: 1.2 } }),
    ...bars("Unknown", "actual", null, -0.36, -0.02, { fillcolor: "#eee", line: { color: MUTED, width: 1, dash: "dot" } }),
  ];
}

function cursorTable({ time_ms: times, channels, thinned }, cursors) {
  const rows = cursors.map((time, index) => {
    // A thinned point is an extreme of its stretch, not the sample at that time.
    const inside = !thinned && time >= times[0] && time <= times.at(-1);
    const at = times.reduce((best, each, place) => (Math.abs(each - time) < Math.abs(times[best] - time) ? place : best), 0);
    return { name: `${index + 1}`, time, value: (channel) => (inside ? channels[channel][at] : null) };
  });
  const difference = (channel) => {
    const [first, second] = rows.map((row) => row.value(channel));
    return first == null || second == null ? null : second - first;
  };
  return [
    table([
      { title: "Cursor", cell: (row) => row.name },
      { title: "Time", numeric: true, cell: (row) => fixed(row.time, 3, "ms") },
      ...Object.keys(channels).map((name) => ({
        title: name[0] + name[1].toLowerCase(), numeric: true,
        cell: (row) => scaled(row.value(name), /^i/i.test(name) ? "A" : "V"),
      })),
    ], [...rows, { name: "2 − 1", time: cursors[1] - cursors[0], value: difference }]),
    thinned && el("p", { class: "muted" }, `This is the envelope of the samples. Zoom in to read values in place of ${UNKNOWN}.`),
  ];
}
