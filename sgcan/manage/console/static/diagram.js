// The status page's diagram: routes in the middle column, each joined to its two ports, or to its port and its source's.

import { el, svg } from "./dom.js";
import { t } from "./words.js";

export const stateOf = (port) => (!port.up ? "down" : port.stalled || port.holding ? "stalled" : "up");

export const portsOf = (route, status) => route.between.map((end) => (Object.hasOwn(status.ports, end) ? end : status.sources[end].port));

function sides(status) {
  const side = new Map();
  for (const route of Object.values(status.routes)) {
    const [first, second] = portsOf(route, status);
    if (!side.has(first)) side.set(first, side.has(second) ? 1 - side.get(second) : +(status.ports[first].type === "can"));
    if (!side.has(second)) side.set(second, 1 - side.get(first));
  }
  for (const name of Object.keys(status.ports)) if (!side.has(name)) side.set(name, 0);
  return side;
}

// Its wires are drawn by `drawWires`, once it is on the page.
export function diagram(status, isActive) {
  const columns = [el("div.column"), el("div.column"), el("div.column")];
  for (const [name, side] of sides(status)) {
    const port = status.ports[name];
    const state = stateOf(port);
    columns[2 * side].append(el(`div.node.${state}`, { key: `port ${name}` }, el(`span.dot.${state}`), el("b", {}, name), el("small", {}, port.place)));
  }
  for (const [name, route] of Object.entries(status.routes)) {
    const about = t(route.mode) + (route.one_way ? ` → ${route.between[1]}` : Object.hasOwn(status.ports, route.between[1]) ? "" : ` ← ${route.between[1]}`);
    columns[1].append(el(`div.node.route.${isActive(name) ? "active" : ""}`, { key: `route ${name}` }, el("b", {}, name), el("small", {}, about)));
  }
  return el("div.diagram", {}, svg("svg"), columns);
}

export function drawWires(part, status, isActive) {
  const canvas = part.querySelector("svg");
  const origin = canvas.getBoundingClientRect();
  const places = new Map([...part.querySelectorAll(".node")].map((node) => [node.key, node.getBoundingClientRect()]));
  for (const [name, route] of Object.entries(status.routes)) {
    for (const port of portsOf(route, status)) {
      const [a, b] = [places.get(`route ${name}`), places.get(`port ${port}`)].sort((p, q) => p.left - q.left);
      const [x1, x2] = [a.right - origin.left, b.left - origin.left];
      const [y1, y2] = [a, b].map((rect) => rect.top + rect.height / 2 - origin.top);
      const [middle, state] = [(x1 + x2) / 2, !status.ports[port].up ? "down" : isActive(name) ? "active" : ""];
      canvas.append(svg("path", { class: state, d: `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${x2} ${y2}` }));
    }
  }
}
