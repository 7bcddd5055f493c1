// One fault, and one bay's event. Waveforms stay at the gateway until they are asked for.

import { getJson, link } from "../app.js";
import { el, failure, fill, panel, sentences } from "../dom.js";
import { eventPlots } from "../event_plots.js";
import { utc } from "../format.js";
import { drawImpedance, relayPanel } from "../relay.js";
import { save } from "./save.js";

const FETCH_PATIENCE_MS = 300000;
const about = (path, id, more = {}) => `${path}?${new URLSearchParams({ id, ...more })}`;

/** A bay's plots. `show(event)` draws its signals, and the button adds the waveforms. */
function waveforms(view, id, ...more) {
  const ask = (window) => getJson(about("api/waveform", id, window), view.signal, FETCH_PATIENCE_MS);
  const plots = eventPlots(view, (from, to) => ask({ from_ms: from, to_ms: to }));
  const [problem, holder] = [el("div"), el("div", { class: "fetched", hidden: true }, plots.node)];
  let waveform = null;
  function show(event) {
    holder.hidden = false;
    return plots.show({ ...event, waveform });
  }
  async function fetchWaveforms() {
    button.disabled = true;
    fill(problem, el("p", { class: "muted" }, "Asking the gateway…"));
    try {
      waveform = await ask();
      await show(await getJson(about("api/event", id), view.signal));
      fill(problem);
      holder.scrollIntoView({ block: "nearest" });
    } catch (error) {
      fill(problem, failure("No waveforms.", error.status ? error.message : "The locator did not answer. Try again."));
      button.disabled = false;
    }
  }
  const button = el("button", { type: "button", onclick: fetchWaveforms }, "Fetch waveforms");
  const download = el("button", { type: "button", onclick: () => save(about("record.zip", id), problem) }, "Download COMTRADE");
  return { node: el("div", { class: "waveforms" }, el("div", { class: "tools" }, more, button, download), problem, holder), show };
}

export function faultView(view, id) {
  const [body, bays, rows] = [el("div", { class: "fault-body" }), el("div"), new Map()];
  const fetched = panel("Waveforms, kept at the gateways", bays);
  fetched.hidden = true;
  view.root.append(body, fetched);
  view.poll(about("api/fault", id), 1000, ({ html, reports }) => {
    // The server's templates escape every name.
    fill(body, [...new DOMParser().parseFromString(html, "text/html").body.children]);
    for (const { id: report, bay } of reports) {
      if (!rows.has(report)) rows.set(report, waveforms(view, report, el("a", { class: "bay", href: link("event", report) }, bay)).node);
    }
    const wanted = reports.map((report) => rows.get(report.id));
    if (wanted.length !== bays.children.length || wanted.some((row, index) => row !== bays.children[index])) bays.replaceChildren(...wanted);
    fetched.hidden = !wanted.length;
  });
}

export function eventView(view, id) {
  const [heading, verdict, plane] = [el("div", { class: "heading" }), el("div"), el("div", { class: "plot" })];
  const plots = waveforms(view, id);
  view.root.append(heading, el("div", { class: "split" },
    panel("Waveforms and signals", plots.node),
    el("div", { class: "stack" }, panel("Relay", verdict), panel("R-X plane", plane))));
  let drawn;
  view.poll(about("api/event", id), 2000, async (event) => {
    const { report } = event;
    fill(heading, el("h1", {}, report.bay), el("span", { class: "muted" }, `at ${report.station} · ${utc(event.time_ms)}`),
      el("a", { class: "button push", target: "_blank", href: about("event.html", id) }, "Report"));
    fill(verdict, relayPanel(report.relay_check), sentences(report.notes));
    if (drawn === report.revision) return;
    drawn = report.revision;
    await Promise.all([plots.show(event), drawImpedance(view, plane, report.relay_check?.detail)]);
  });
}
