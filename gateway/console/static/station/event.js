// The list of events, and one event.

import { getJson, link } from "../app.js";
import { badge, el, fill, panel, sentences, table } from "../dom.js";
import { eventPlots } from "../event_plots.js";
import { count, faultType, fixed, scaled, utc, words } from "../format.js";
import { drawImpedance, relayPanel } from "../relay.js";
import { clockBadge, eventTable, noEvents, whatHappened } from "./parts.js";

export function eventsView(view, bay = "") {
  const query = `?bay=${encodeURIComponent(bay)}`;
  view.poll(`api/events${query}`, 500, ({ bays, total, events }) => fill(view.root,
    el("div", { class: "heading" }, el("h1", {}, "Events"),
      el("label", {}, "Bay ", el("select", { onchange: ({ target }) => (location.hash = target.value ? link("events", target.value) : "#/events") },
        el("option", { value: "" }, "All"), bays.map((name) => el("option", { value: name, selected: name === bay }, name)))),
      el("span", { class: "muted" }, total > events.length && `The newest ${events.length} are shown. The export has ${count(total)}.`),
      el("a", { class: "button push", href: `api/events.csv${query}`, download: true }, "Export CSV")),
    panel("Newest first", eventTable(events))));
}

/** The id "latest" follows the newest event, of one bay or of any. */
export function eventView(view, id = "latest", bay = "") {
  let have = "", page;
  const url = () => `api/events/${encodeURIComponent(id)}?${new URLSearchParams({ bay, have })}`;
  view.poll(url, 100, (answer) => {
    if (!answer.version) fill(view.root, panel("Latest event", noEvents()));
    if (!answer.event) return;
    have = answer.version;
    (page ??= eventPage(view))(answer);
  });
}

function eventPage(view) {
  const [heading, verdict, details] = [el("div", { class: "heading" }), el("div"), el("div")];
  const plane = el("div", { class: "plot", role: "img", "aria-label": "Zones and apparent impedance on the R-X plane" });
  let base, drawn = Promise.resolve();
  const plots = eventPlots(view, (from_ms, to_ms) => getJson(`${base}/waveform?${new URLSearchParams({ from_ms, to_ms })}`, view.signal));
  view.root.replaceChildren(heading, el("div", { class: "split" }, panel("Waveforms and signals", plots.node),
    el("div", { class: "stack" }, panel("Relay", verdict), panel("R-X plane", plane), panel("Course of the event", details))));

  return ({ event, row, problem, comtrade, from_station, turned_km }) => {
    const { report } = event;
    base = `api/events/${report.report_id}`;
    fill(heading,
      el("h1", {}, el("a", { href: link("bay", report.bay) }, report.bay), `: ${whatHappened(row)}`),
      el("span", {}, utc(row.time)), el("span", { class: "muted" }, "Clock ", clockBadge(report.clock)),
      el("span", { class: "push" }, !report.complete && badge("idle", "Still recording")),
      comtrade && el("a", { class: "button", href: `${base}/comtrade.zip`, download: true }, "Download COMTRADE"),
      el("a", { class: "button", href: `${base}/report.html`, target: "_blank" }, "Printable report"));
    fill(verdict, relayPanel(report.relay_check, report.complete ? undefined : "It comes once the relay has had time to act."));
    fill(details, stageTable(report.stages), estimateTable(report.estimates, from_station, turned_km), sentences(report.notes));
    // Plots follow the verdict, which must not wait for them to be drawn.
    drawn = drawn.catch(reportError).then(async () => {
      await new Promise((resolve) => setTimeout(resolve, 20));
      await plots.show(event, problem);
      await drawImpedance(view, plane, report.relay_check?.detail, report.report_id);
    });
  };
}

const estimateTable = (estimates, station, turnedKm) =>
  estimates.length > 0 && table([
    { title: "From this end alone", cell: ({ method, set_aside }) => [words(method), set_aside ? el("div", { class: "muted" }, set_aside) : null] },
    {
      title: station ? `Distance from ${station}` : "Distance", numeric: true,
      cell: ({ distance_km, uncertainty_km, set_aside }) =>
        set_aside ? "Set aside" : `${fixed(turnedKm ? turnedKm - distance_km : distance_km, 1)} ± ${fixed(uncertainty_km, 1, "km")}`,
    },
  ], estimates);

const stageTable = (stages) =>
  table([
    { title: "From", numeric: true, cell: (stage) => fixed(stage.start_ms, 1, "ms") },
    { title: "Stage", cell: stageText },
    { title: "Current", numeric: true, cell: (stage) => scaled(stage.current_a, "A") },
  ], stages, el("p", { class: "muted" }, "The samples show no stage."));

const stageText = ({ kind, fault_type, open_poles, saturated_phases }) =>
  [words(kind, "STAGE_KIND_"), kind === "STAGE_KIND_FAULT" ? faultType(fault_type) : open_poles,
    saturated_phases && `(CT ${saturated_phases} saturated)`].filter(Boolean).join(" ");
