// The grid with its faults. Marks and names keep their size at any zoom, and a name that would cover another waits.

import { link } from "../app.js";
import { el, fill, svg } from "../dom.js";
import { conditionOf } from "./health.js";

const MARGIN = 56, PARALLEL_GAP = 26;
const MARKS = { good: "", warn: "▲ ", bad: "✕ ", idle: "○ " };

export function diagram(view, grid) {
  const canvas = svg("svg", { class: "diagram", role: "group", "aria-label": "The grid and its faults" });
  const camera = { zoom: 1, x: 0, y: 0 };
  let faults = [], conditions = new Map(), waiting = false;

  function redraw() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      fill(canvas, picture(grid, faults, conditions, camera, canvas.getBoundingClientRect()));
    });
  }
  function zoom(by, x = 0, y = 0) {
    const ratio = Math.min(Math.max(camera.zoom * by, 1), 200) / camera.zoom;
    Object.assign(camera, { zoom: camera.zoom * ratio, x: x + (camera.x - x) * ratio, y: y + (camera.y - y) * ratio });
    if (camera.zoom < 1.001) camera.x = camera.y = 0;
    redraw();
  }
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = canvas.getBoundingClientRect();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
  });
  canvas.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (buttons !== 1) return;
    [camera.x, camera.y] = [camera.x + movementX, camera.y + movementY];
    redraw();
  });
  const sizes = new ResizeObserver(redraw);
  sizes.observe(canvas);
  view.onLeave(() => sizes.disconnect());

  const button = (text, label, by) => el("button", { type: "button", "aria-label": label, onclick: () => zoom(by) }, text);
  const node = el("div", {}, canvas, el("div", { class: "tools" },
    button("+", "Zoom in", 1.6), button("−", "Zoom out", 1 / 1.6), button("Fit", null, 0),
    el("span", { class: "muted" }, "◆ newest fault listed · ◇ earlier · dashed: faulted, place unknown")));
  return {
    node,
    showFaults(latest) {
      if (JSON.stringify(latest) !== JSON.stringify(faults)) redraw();
      faults = latest;
    },
    showHealth(health) {
      conditions = new Map(health?.gateways.map((gateway) => [gateway.station, conditionOf(gateway, health.bays)]));
      redraw();
    },
  };
}

function placeStations(stations, camera, { width, height }) {
  const [[left, right], [low, high]] = ["x", "y"].map((key) => stations.map((each) => each[key])).map((all) => [Math.min(...all), Math.max(...all)]);
  const scale = camera.zoom * Math.min((width - 2 * MARGIN) / (right - left || 1e-9), (height - 2 * MARGIN) / (high - low || 1e-9));
  return new Map(stations.map(({ name, x, y }) => [name, [
    width / 2 + camera.x + (x - (left + right) / 2) * scale, height / 2 + camera.y - (y - (low + high) / 2) * scale,
  ]]));
}

/** For each line, its point at a share of its length. Parallel lines fan out from their stations. */
function routeLines(lines, places) {
  const corridors = new Map(), routes = new Map();
  for (const line of lines) {
    const key = JSON.stringify([line.from, line.to].sort());
    corridors.set(key, [...(corridors.get(key) ?? []), line]);
  }
  for (const corridor of corridors.values()) {
    corridor.forEach((line, index) => {
      const [[x, y], [toX, toY]] = [places.get(line.from), places.get(line.to)];
      const span = Math.hypot(toX - x, toY - y) || 1, turn = line.from === corridor[0].from ? 1 : -1;
      const aside = turn * (index - (corridor.length - 1) / 2) * Math.min(PARALLEL_GAP / span, 0.16);
      const at = (share) => {
        const out = aside * Math.min(1, 10 * share, 10 * (1 - share));
        return [x + share * (toX - x) - out * (toY - y), y + share * (toY - y) + out * (toX - x)];
      };
      routes.set(line.name, { line, at, span });
    });
  }
  return routes;
}

function picture(grid, faults, conditions, camera, box) {
  const places = placeStations(grid.stations, camera, box), routes = routeLines(grid.lines, places);
  const spans = [...routes.values()].map(({ span }) => span).sort((a, b) => a - b);
  const size = Math.min(6, Math.max(2, spans[spans.length >> 1] / 9));
  const taken = [], labels = [];
  const occupy = ([x, y], half) => taken.push([x - half, y - half, x + half, y + half]);
  function label(whole, [x, y], kind, offsets) {
    const text = whole.length > 36 ? `${whole.slice(0, 35)}…` : whole, half = 3.7 * text.length + 2;
    if (x < 0 || y < 0 || x > box.width || y > box.height) return;
    const middle = Math.min(Math.max(x, half), box.width - half);
    for (const offset of offsets) {
      const wanted = [middle - half, y + offset - 7, middle + half, y + offset + 7];
      if (taken.some((other) => wanted[0] < other[2] && other[0] < wanted[2] && wanted[1] < other[3] && other[1] < wanted[3])) continue;
      taken.push(wanted);
      return void labels.push(svg("text", { x: middle, y: y + offset + 4, class: kind }, text));
    }
  }

  const marks = faults.map((fault, index) => {
    const route = routes.get(fault.line), newest = index === 0;
    const station = grid.stations.find(({ sections }) => sections.some((name) => fault.sections.includes(name)));
    const text = `${fault.type} · ${fault.distance ? `${fault.distance} km` : "cannot tell where"}`;
    let point, shape;
    if (route && fault.distance) {
      const [x, y] = (point = route.at(Math.min(1, fault.distance_km / route.line.length_km))), half = newest ? 9 : 6;
      shape = svg("path", { d: `M${x - half} ${y}l${half} ${-half}l${half} ${half}l${-half} ${half}z`, class: newest ? "mark newest" : "mark" });
      occupy(point, half);
    } else if (route) {
      point = route.at(0.5);
      shape = svg("polyline", { points: [0, 0.1, 0.9, 1].map(route.at).join(" "), class: "somewhere" });
    } else if (station) {
      point = places.get(station.name);
      shape = svg("circle", { cx: point[0], cy: point[1], r: size + 7, class: "somewhere" });
    } else return null;
    if (newest) label(text, point, "fault", [-20, 20]);
    return svg("a", { href: link("fault", fault.fault_id) }, svg("title", {}, `${fault.time} UTC · ${fault.line} ${text}`), shape);
  }).reverse();

  places.forEach((point) => occupy(point, size));
  const faulted = new Set(faults.flatMap(({ line }) => (routes.has(line) ? [routes.get(line).line.from, routes.get(line).line.to] : [])));
  const urgency = (name) => 2 * faulted.has(name) + ["warn", "bad"].includes(conditions.get(name)?.tone);
  const stations = [...places].sort(([a], [b]) => urgency(b) - urgency(a)).map(([name, [x, y]]) => {
    const { tone, text } = conditions.get(name) ?? { tone: "none", text: "No word of a gateway" };
    label(`${MARKS[tone] ?? ""}${name}`, [x, y], `name ${tone}`, [size + 10, -size - 10, size + 25]);
    if (size === 6 && MARKS[tone]) label(text.toLowerCase(), [x, y], tone, [size + 25]);
    return svg("rect", { x: x - size, y: y - size, width: 2 * size, height: 2 * size, class: `station ${tone}` }, svg("title", {}, `${name}: ${text}`));
  });
  const lines = [...routes.values()].map(({ line, at, span }) => {
    const text = `${line.name} · ${line.length_km} km`;
    if (span > 90) label(span > 170 ? text : line.name, at(0.5), "muted", [-10, 11, 18, -18]);
    return svg("polyline", { points: [0, 0.1, 0.9, 1].map(at).join(" "), class: "line" }, svg("title", {}, text));
  });
  return [lines, stations, labels, marks].map((layer) => svg("g", {}, layer));
}
