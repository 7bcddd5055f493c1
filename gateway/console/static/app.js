// The frame of a console: its header, hash routing, and polling that marks stale data.

import { badge, el, empty, failure, fill } from "./dom.js";
import { age } from "./format.js";

const PATIENCE_MS = 5000;
const status = el("span", { id: "status", role: "status" });

/** link("bay", name) is "#/bay/NAME". */
export const link = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

/** Throws an Error with the server's message, and `status` if the server answered. */
export async function getJson(url, signal, patienceMs = PATIENCE_MS) {
  const signals = [AbortSignal.timeout(patienceMs), signal].filter(Boolean);
  const response = await fetch(url, { signal: AbortSignal.any(signals) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw Object.assign(new Error(body.error ?? `The server answered ${response.status}.`), { status: response.status });
}

/** `tabs` are [text, href]. `views` maps a hash's first part ("" for none) to (view, ...other parts) => void.
 *  A view has `root`, `signal` (aborted on leaving), `onLeave(action)` and `poll(url, everyMs, show)`. */
export function start({ title, tabs, views }) {
  const [name, nav, main] = [el("span", { class: "place" }), el("nav", { "aria-label": "Views" }), el("main", { tabindex: -1 })];
  document.body.append(el("header", {}, el("span", { class: "brand" }, "Bayward"), name, nav, status), main);
  let leaving;
  function route() {
    leaving?.abort();
    const { signal } = (leaving = new AbortController());
    const [hash, root] = [location.hash || "#/", el("div", { class: "view" })];
    fill(nav, tabs.map(([text, href]) => el("a", { href, "aria-current": href === hash && "page" }, text)));
    main.replaceChildren(root);
    main.focus();
    fill(status);
    const [first, ...parts] = partsOf(hash);
    const view = { root, signal, onLeave: (action) => signal.addEventListener("abort", action) };
    view.poll = (url, everyMs, show) => poll(view, url, everyMs, show);
    if (Object.hasOwn(views, first)) views[first](view, ...parts);
    else root.append(empty("There is no such page.", "Choose a view above."));
  }
  const setTitle = (text) => (document.title = `${fill(name, text).textContent} · Bayward`);
  setTitle(title);
  addEventListener("hashchange", route);
  route();
  return { setTitle };
}

function partsOf(hash) {
  try {
    return hash.slice(2).split("/").map(decodeURIComponent);
  } catch {
    return [null];
  }
}

/** Calls `show(data)` until the view is left, resting while the tab is hidden. `url` may be a function. */
async function poll({ root, signal }, url, everyMs, show) {
  const notice = el("div", { class: "notice" });
  let answeredAt = null;
  while (!signal.aborted) {
    let data;
    try {
      if (!document.hidden) data = await getJson(typeof url === "function" ? url() : url, signal);
    } catch (error) {
      if (signal.aborted) break;
      const since = answeredAt ? ` for ${age((Date.now() - answeredAt) / 1000)}` : "";
      fill(status, badge("bad", answeredAt ? `Stale${since}` : "No data"));
      root.classList.add("stale");
      fill(notice, error.status
        ? failure(error.message, "Choose a view above, or wait: this page keeps trying.")
        : failure(`No answer${since}.`, "Check that the service runs and that this computer reaches it. This page keeps trying."));
      if (!notice.isConnected) root.before(notice);
    }
    if (data !== undefined && !signal.aborted) {
      answeredAt = Date.now();
      notice.remove();
      root.classList.remove("stale");
      fill(status, badge("good", "Updating"));
      await show(data);
    }
    await new Promise((resolve) => setTimeout(resolve, everyMs));
  }
}
