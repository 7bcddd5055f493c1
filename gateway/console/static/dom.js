// Builds the page. Strings always become text nodes, so a name is never read as markup.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

/** el("a", {href, onclick}, "text", node, [more]). Null and false children are left out. */
export const el = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces a node's content, changing only what differs, so that focus and selection outlive a refresh.
 *  An element that stays keeps its first listeners: put what varies in attributes. */
export function fill(node, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = [...node.childNodes];
  fresh.forEach((child, index) => (index < old.length ? patch(old[index], child) : node.append(child)));
  old.slice(fresh.length).forEach((child) => child.remove());
  return node;
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || !(old instanceof Element) || !old.cloneNode().isEqualNode(fresh.cloneNode())) {
    old.replaceWith(fresh);
  } else fill(old, [...fresh.childNodes]);
}

const MARKS = { good: "✓", warn: "▲", bad: "✕", idle: "○", on: "●" };

/** `tone` is good, warn, bad, idle or on. Each has a mark as well as a colour. */
export const badge = (tone, text) =>
  el("span", { class: `badge ${tone}` }, el("span", { "aria-hidden": "true" }, MARKS[tone]), text);

export const panel = (title, ...children) => el("section", { class: "panel" }, el("h2", {}, title), children);
export const empty = (what, advice) => el("div", { class: "empty" }, el("strong", {}, what), el("p", {}, advice));
export const failure = (what, advice) =>
  el("div", { class: "empty error", role: "alert" }, el("strong", {}, `✕ ${what}`), el("p", {}, advice));
export const sentences = (texts) => texts.length > 0 && el("ul", {}, texts.map((text) => el("li", {}, text)));

/** [[label, value], ...] as a strip of readouts. */
export const facts = (pairs) =>
  el("dl", { class: "facts" }, pairs.filter(Boolean).map(([label, value]) =>
    el("div", {}, el("dt", {}, label), el("dd", {}, value))));

/** Columns are {title, cell: row => content, numeric}. `whenEmpty` stands in for a table with no rows. */
export function table(columns, rows, whenEmpty = null) {
  if (!rows.length && whenEmpty) return whenEmpty;
  const kind = (column) => (column.numeric ? "number" : null);
  return el("table", {},
    el("thead", {}, el("tr", {}, columns.map((column) => el("th", { scope: "col", class: kind(column) }, column.title)))),
    el("tbody", {}, rows.map((row) =>
      el("tr", {}, columns.map((column) => el("td", { class: kind(column) }, column.cell(row)))))));
}
