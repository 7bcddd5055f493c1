// The grid with its faults. Marks and names keep their size at any zoom, and a name that would cover another waits.

import { link } from "../app.js";
import { el, fill, svg } from "../dom.js";
import { conditionOf } from "./health.js";

const MARGIN = 48, PARALLEL_GAP = 26;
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
    el("span", { class: "muted" }, `${levelsOf(grid).join("/")} kV · ◆ newest fault listed · ◇ earlier · dashed: place unsure`)));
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

/** The voltages of the lines, lowest first. */
const levelsOf = ({ lines, voltage_kv }) => [...new Set(lines.length ? lines.map((line) => line.voltage_kv) : [voltage_kv])].sort((a, b) => a - b);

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

/** The part of a line between two distances, drawn no shorter than can be seen. */
function stretchOf({ line, at, span }, kms) {
  const [low, high] = kms.map((km, far) => Math.min(1, Math.max(0, km / line.length_km + (far ? 3 : -3) / span)));
  return svg("polyline", { points: [low, ...[0.1, 0.9].filter((bend) => low < bend && bend < high), high].map(at).join(" "), class: "somewhere" });
}

function picture(grid, faults, conditions, camera, box) {
  const places = placeStations(grid.stations, camera, box), routes = routeLines(grid.lines, places);
  const spans = [...routes.values()].map(({ span }) => span).sort((a, b) => a - b);
  const size = Math.min(6, Math.max(2, spans[spans.length >> 1] / 9));
  const taken = [], labels = [];
  const occupy = ([x, y], half) => taken.push([x, y, half]);
  function label(whole, [x, y], kind, offsets, angle = 0) {
    const text = whole.length > 48 ? `${whole.slice(0, 47)}…` : whole, half = 3.7 * text.length + 2;
    if (x < 0 || y < 0 || x > box.width || y > box.height) return;
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)], middle = angle ? x : Math.min(Math.max(x, half), box.width - half);
    for (const offset of offsets) {
      // Small squares along the text stand for it, whatever its slope.
      const squares = Array.from({ length: Math.ceil(half / 6) }, (_, step) => 12 * step - half + 6)
        .map((along) => [middle + along * cos - offset * sin, y + along * sin + offset * cos, 6]);
      if (squares.some(([a, b]) => taken.some(([c, d, reach]) => Math.abs(a - c) < reach + 6 && Math.abs(b - d) < reach + 6))) continue;
      taken.push(...squares);
      const transform = `rotate(${(angle * 180) / Math.PI} ${middle} ${y})`;
      return labels.push(svg("text", { x: middle, y: y + offset + 4, class: kind, transform }, text));
    }
  }

  const marks = faults.map((fault, index) => {
    const route = routes.get(fault.line), newest = index === 0;
    const station = grid.stations.find(({ sections }) => sections.some((name) => fault.sections.includes(name)));
    const stretches = fault.stretches.filter(({ line }) => routes.has(line));
    const name = fault.line || [...new Set(stretches.map(({ line }) => line))].join(" or ") || station?.name;
    const text = `${name}: ${fault.distance ? fault.by_route || `${fault.distance} km from ${fault.from_station}` : "cannot tell where"}`;
    let point, shape;
    if (route && fault.distance) {
      const [x, y] = (point = route.at(Math.min(1, fault.distance_km / route.line.length_km))), half = newest ? 9 : 6;
      shape = svg("path", { d: `M${x - half} ${y}l${half} ${-half}l${half} ${half}l${-half} ${half}z`, class: newest ? "mark newest" : "mark" });
      occupy(point, half);
    } else if (stretches.length) {
      point = routes.get(stretches[0].line).at(0.5);
      shape = stretches.map(({ line, km }) => stretchOf(routes.get(line), km));
    } else if (route) {
      point = route.at(0.5);
      shape = stretchOf(route, [0, route.line.length_km]);
    } else if (station) {
      point = places.get(station.name);
      shape = svg("circle", { cx: point[0], cy: point[1], r: size + 7, class: "somewhere" });
    } else return null;
    if (newest) label(text, point, "fault", [-20, 20]);
    return svg("a", { href: link("fault", fault.fault_id) }, svg("title", {}, `${fault.time} UTC · ${fault.type} on ${text}`), shape);
  }).reverse();

  places.forEach((point) => occupy(point, size));
  const faulted = new Set(faults.flatMap(({ line }) => (routes.has(line) ? [routes.get(line).line.from, routes.get(line).line.to] : [])));
  const urgency = (name) => 2 * faulted.has(name) + ["warn", "bad"].includes(conditions.get(name)?.tone);
  const junctions = new Set(grid.stations.filter((each) => each.junction).map((each) => each.name));
  const stations = [...places].sort(([a], [b]) => junctions.has(a) - junctions.has(b) || urgency(b) - urgency(a)).map(([name, [x, y]]) => {
    if (junctions.has(name)) {
      label(name, [x, y], "muted", [size + 10, -size - 10]);
      return svg("circle", { cx: x, cy: y, r: 0.75 * size, class: "junction" }, svg("title", {}, `Junction ${name}`));
    }
    const { tone, text } = conditions.get(name) ?? { tone: "none", text: "No word of a gateway" };
    const state = size === 6 && MARKS[tone] ? `, ${text.toLowerCase()}` : "";
    label(`${MARKS[tone] ?? ""}${name}${state}`, [x, y], `name ${tone}`, [size + 10, -size - 10]);
    return svg("rect", { x: x - size, y: y - size, width: 2 * size, height: 2 * size, class: `station ${tone}` }, svg("title", {}, `${name}: ${text}`));
  });
  const levels = levelsOf(grid);
  const lines = [...routes.values()].map(({ line, at, span }) => {
    const name = levels.length > 1 ? `${line.name} · ${line.voltage_kv} kV` : line.name, text = `${name} · ${line.length_km} km`;
    const width = levels.length > 1 ? 1.1 + (2.2 * levels.indexOf(line.voltage_kv)) / (levels.length - 1) : 1.6;
    const [[x, y], [toX, toY]] = [at(0), at(1)], slope = Math.atan((toY - y) / (toX - x)) || 0;
    // The longest wording for which there is room.
    const wordings = span > 90 ? [...[text, name].filter((each) => span > 7.4 * each.length + 20), line.name] : [];
    wordings.some((each) => label(each, at(0.5), "muted", [-9, 10, 17], slope));
    return svg("polyline", { points: [0, 0.1, 0.9, 1].map(at).join(" "), class: "line", "stroke-width": width }, svg("title", {}, text));
  });
  return [lines, stations, labels, marks].map((layer) => svg("g", {}, layer));
}
