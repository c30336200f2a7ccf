// The status page's diagram: routes in the middle column, each joined to its two ports.

import { el, svg } from "./dom.js";
import { t } from "./words.js";

export const stateOf = (port) => (!port.up ? "down" : port.stalled || port.holding ? "stalled" : "up");

function sides(status) {
  const side = new Map();
  for (const { between } of Object.values(status.routes)) {
    const [first, second] = between;
    if (!side.has(first)) side.set(first, side.has(second) ? 1 - side.get(second) : +(status.ports[first].type === "can"));
    if (!side.has(second)) side.set(second, 1 - side.get(first));
  }
  for (const name of Object.keys(status.ports)) if (!side.has(name)) side.set(name, 0);
  return side;
}

// Returns the diagram, and a function that draws its wires once it is on the page.
export function diagram(status, isActive) {
  const columns = [el("div.column"), el("div.column"), el("div.column")];
  const nodes = new Map();
  for (const [name, side] of sides(status)) {
    const port = status.ports[name];
    const state = stateOf(port);
    nodes.set(name, el(`div.node.${state}`, {}, el(`span.dot.${state}`), el("b", {}, name), el("small", {}, port.place)));
    columns[2 * side].append(nodes.get(name));
  }
  const wires = [];
  for (const [name, route] of Object.entries(status.routes)) {
    const activity = isActive(name) ? "active" : "";
    const about = t(route.mode) + (route.one_way ? ` → ${route.between[1]}` : "");
    const node = el(`div.node.route.${activity}`, {}, el("b", {}, name), el("small", {}, about));
    columns[1].append(node);
    for (const port of route.between) wires.push([node, nodes.get(port), status.ports[port].up ? activity : "down"]);
  }
  const canvas = svg("svg");
  const container = el("div.diagram", {}, canvas, columns);
  const draw = () => {
    const origin = container.getBoundingClientRect();
    for (const [route, port, state] of wires) {
      const [a, b] = [route, port].map((node) => node.getBoundingClientRect()).sort((p, q) => p.left - q.left);
      const [x1, x2] = [a.right - origin.left, b.left - origin.left];
      const [y1, y2] = [a, b].map((rect) => rect.top + rect.height / 2 - origin.top);
      const middle = (x1 + x2) / 2;
      canvas.append(svg("path", { class: state, d: `M${x1} ${y1}C${middle} ${y1} ${middle} ${y2} ${x2} ${y2}` }));
    }
  };
  return [container, draw];
}
