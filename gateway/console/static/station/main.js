// The console of a gateway.

import { getJson, start } from "../app.js";
import { plotly } from "../theme.js";
import { bayView } from "./bay.js";
import { eventView, eventsView } from "./event.js";
import { overview } from "./overview.js";

const frame = start({
  title: "Gateway",
  tabs: [["Overview", "#/"], ["Events", "#/events"], ["Latest event", "#/event/latest"]],
  views: { "": overview, bay: bayView, events: eventsView, event: eventView },
});

// Each view reports these failures itself.
getJson("api/overview")
  .then(({ station, test_mode }) => frame.setTitle(`Gateway at ${station}${test_mode ? ", in test mode" : ""}`))
  .then(plotly)
  .catch(() => {});
