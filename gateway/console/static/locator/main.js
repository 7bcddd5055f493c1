// The locator's console.

import { link, start } from "../app.js";
import { el } from "../dom.js";
import { eventView, faultView } from "./fault.js";
import { healthView } from "./health.js";
import { checksView, faultsView } from "./lists.js";

await new Promise((settled) =>
  document.head.append(el("link", { rel: "stylesheet", href: "static/locator/locator.css", onload: settled, onerror: settled })));

start({
  title: "Locator",
  tabs: [["Faults", link("")], ["Relay checks", link("checks")], ["Health", link("health")]],
  views: { "": faultsView, checks: checksView, health: healthView, fault: faultView, event: eventView },
});
