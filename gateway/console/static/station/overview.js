// Every bay at a glance, and what is wrong.

import { link } from "../app.js";
import { badge, el, empty, facts, failure, fill, panel, table } from "../dom.js";
import { UNKNOWN, age, count, fixed } from "../format.js";
import { STALE_S, clockBadges, eventTable, streamBadge, timeLink, verdictOf } from "./parts.js";

export function overview(view) {
  view.poll("api/overview", 250, ({ health, health_age_s, locator, events }) => {
    const stale = health_age_s > STALE_S, problems = problemsOf(health, locator);
    fill(view.root,
      el("div", { hidden: !stale }, stale &&
        failure(`The bus was last read ${age(health_age_s)} ago.`, "The replay has paused or ended, or the gateway is overloaded.")),
      panel("Gateway", facts([
        [`Locator at ${locator.address}`, locator.problem ? badge("bad", "Not connected") : badge("good", "Connected")],
        ["Reports waiting", count(locator.waiting)], ["Reports refused", count(locator.refused)],
        ["Frames dropped", count(health.kernel_drops)], ["Frames malformed", count(health.malformed_frames)],
      ])),
      el("div", { class: stale ? "stack stale" : "stack" },
        panel("Bays", bayTable(health.bays)),
        problems.length > 0 && panel("Needs attention", table([
          { title: "Where", cell: ([where]) => where },
          { title: "What", cell: ([, what]) => badge("warn", what) },
          { title: "Problem", cell: ([, , text]) => text },
        ], problems)),
        health.unmatched_streams.length > 0 && panel("Streams that match no bay", table([
          { title: "Kind", cell: ({ kind }) => (kind === "STREAM_KIND_GOOSE" ? "GOOSE" : "Sampled Values") },
          { title: "svID or gocbRef", cell: ({ id }) => id },
          { title: "Frames", numeric: true, cell: ({ frames }) => count(frames) },
          { title: "What differs", cell: ({ problem }) => problem || "No bay in the grid file names it." },
        ], health.unmatched_streams))),
      panel("Recent events", eventTable(events)));
  });
}

const bayTable = (bays) =>
  table([
    { title: "Bay", cell: ({ bay }) => el("a", { href: link("bay", bay) }, bay) },
    { title: "Line", cell: ({ line }) => line || UNKNOWN },
    { title: "Sampled Values", cell: (bay) => streamBadge(bay.sampled_values) },
    { title: "Rate", numeric: true, cell: (bay) => fixed(bay.sampled_values[0]?.rate_hz, 0, "Hz") },
    { title: "Samples lost", numeric: true, cell: (bay) => count(bay.sampled_values.reduce((sum, each) => sum + +each.lost_samples, 0)) },
    { title: "Clock", cell: clockBadges },
    { title: "GOOSE", cell: (bay) => streamBadge(bay.goose) },
    { title: "Breaker", cell: ({ signals }) => breaker(signals) },
    { title: "Wiring", cell: wiring },
    { title: "Last verdict", cell: ({ judged }) => (judged ? [verdictOf(judged), " ", timeLink(judged)] : UNKNOWN) },
  ], bays, empty("The gateway is starting.", "Bays show when it reads the bus. The first start compiles for a few minutes."));

function wiring(bay) {
  if (bay.wiring.length) return badge("warn", "Check");
  return bay.steady.length ? badge("good", "No error seen") : badge("idle", "Not checked");
}

function breaker(signals) {
  const poles = ["a", "b", "c"].filter((pole) => `breaker_closed_${pole}` in signals);
  const states = poles.length ? poles.map((pole) => signals[`breaker_closed_${pole}`]) : [signals.breaker_closed];
  if (states.every((state) => state === "SIGNAL_STATE_ON")) return badge("on", "Closed");
  if (states.every((state) => state === "SIGNAL_STATE_OFF")) return badge("idle", "Open");
  const open = poles.filter((_, index) => states[index] === "SIGNAL_STATE_OFF");
  return open.length ? badge("warn", `${open.join(", ").toUpperCase()} open`) : el("span", { class: "muted" }, "Unknown");
}

function problemsOf(health, locator) {
  const kinds = { sampled_values: "Sampled Values", goose: "GOOSE", mms: "MMS" };
  return [
    ...health.bays.flatMap((bay) => [
      ...bay.wiring.map((text) => [bay.bay, "Wiring", text]),
      ...Object.entries(kinds).flatMap(([key, kind]) =>
        bay[key].filter(({ problem }) => problem).map(({ id, problem }) => [bay.bay, kind, `${id}: ${problem}`])),
    ]),
    ...(locator.problem ? [["Gateway", "Locator", ["Reports wait here until it answers. Check its address, and that it runs. ",
      el("span", { class: "muted" }, locator.problem)]]] : []),
  ];
}
