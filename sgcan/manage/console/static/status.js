import { diagram } from "./diagram.js";
import { call, el } from "./dom.js";
import { dropsCard, recentCard } from "./drops.js";
import { entriesCard } from "./entries.js";
import { History, portCard } from "./plots.js";
import { duration, figure, t } from "./words.js";

const RESULTS = ["ok", "exception", "timeout", "bad-crc"];

const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

function tableCard(title, heads, rows, whenEmpty) {
  const table = el("table", {},
    el("tr", {}, heads.map((head) => el("th", {}, t(head)))),
    rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, typeof cell === "number" ? figure(cell) : cell)))));
  return el("section.card", { hidden: !rows.length && !whenEmpty },
    el("h2", {}, t(title)), rows.length ? el("div.scroll", {}, table) : el("span.soft", {}, t(whenEmpty)));
}

function notices(status) {
  const faults = Object.entries(status.services).flatMap(([name, service]) =>
    (service.up ? service.warnings : [service.error]).map((text) => `${t(name)}: ${text}`));
  for (const [name, { error }] of Object.entries(status.routes)) if (error) faults.push(`${name}: ${error}`);
  return [
    el(`p.notice.figures.${status.healthy ? "good" : "bad"}`, {},
      el("b", {}, t(Object.values(status.ports).every((port) => port.up) ? "All ports are up" : "Some ports are down")),
      el("span.soft", {}, `${t("Uptime")} ${duration(status.uptime_s)} · ${t("Version")} ${status.version}`)),
    el("p.notice.bad", { hidden: !status.reload_error }, `${t("Reload refused")}\n${status.reload_error}`),
    ...faults.map((text) => el("p.notice.bad", {}, text)),
  ];
}

// Replaces a part of the page only if it has changed, so that a refresh does not clear selected text.
function update(part, ...nodes) {
  const isSame = nodes.length === part.children.length && nodes.every((node, at) => node.isEqualNode(part.children[at]));
  if (!isSame) part.replaceChildren(...nodes);
}

function render(parts, status, before, history, advice) {
  // A counter's rate since the previous status. A reload may have reset it.
  const rate = (read) => Math.max(0, (read(status) - read(before)) / (status.uptime_s - before.uptime_s) || 0);
  const [ports, routes] = [Object.entries(status.ports), Object.entries(status.routes)];
  const drops = [...ports, ...routes].flatMap(([name, part]) => Object.entries(part.drops).map((drop) => [name, ...drop]));
  const clients = ports.flatMap(([name, port]) => (port.clients ?? []).map((client) =>
    [name, client.address, "connected_s" in client ? duration(client.connected_s) : ""]));
  const units = routes.flatMap(([name, route]) => Object.entries(route.units ?? {}).map(([unit, results]) => {
    const known = RESULTS.map((result) => results[result] ?? 0);
    return [name, unit, ...known, sum(results) - sum(known)];
  }));
  const [picture, drawWires] = diagram(status, (name) => rate((sample) => sum(sample.routes[name]?.forwarded ?? {})) > 0);
  const card = ([name, port]) => portCard(name, port, (key) => rate((sample) => sample.ports[name]?.[key]), history);
  parts.top.replaceChildren(...notices(status), el("section.card", {}, el("h2", {}, t("Ports and routes")), picture));
  drawWires();
  update(parts.ports, el("div.cards", {}, ports.map(card)));
  update(parts.entries, entriesCard(routes));
  update(parts.drops, dropsCard(drops, advice));
  update(parts.clients, tableCard("Clients", ["Port", "Address", "Connected"], clients, "No clients."));
  update(parts.units, tableCard("Modbus units", ["Route", "Unit", ...RESULTS, "other"], units));
  update(parts.recent, recentCard(status.recent, advice));
}

export async function showStatus(main, setup, leaving) {
  const names = ["top", "spans", "ports", "entries", "drops", "clients", "units", "recent"];
  const parts = Object.fromEntries(names.map((name) => [name, el("div.part")]));
  const history = new History();
  let [status, before] = [null, null];
  const draw = () => status && render(parts, status, before ?? status, history, setup.advice);
  parts.spans.append(history.chooser(draw));
  while (!leaving.aborted) {
    const asked = call("api/status").then((response) => response.json()).catch(() => ({}));
    const [answer] = await Promise.all([asked, history.refresh()]);
    if (leaving.aborted) return;
    [status, before] = [answer.ports ? answer : null, status];
    if (!status) main.replaceChildren(el("p.notice.bad", {}, t("The gateway does not answer")));
    else if (!before) main.replaceChildren(...Object.values(parts));
    draw();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
