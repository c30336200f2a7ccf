import { diagram, drawWires, portsOf } from "./diagram.js";
import { el, update } from "./dom.js";
import { dropsCard, recentCard } from "./drops.js";
import { entriesCard, signalsCard } from "./entries.js";
import { faults } from "./faults.js";
import { call, gateway } from "./gateway.js";
import { History, portCard } from "./plots.js";
import { clock, duration, figure, t } from "./words.js";

const RESULTS = ["ok", "exception", "timeout", "bad-crc"];
const SIGNALS_SHOWN = 300;

const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

// A row is known by its first two cells.
function tableCard(title, heads, rows, whenEmpty) {
  const table = el("table", {},
    el("tr", {}, heads.map((head) => el("th", {}, t(head)))),
    rows.map((row) => el("tr", { key: `${row[0]} ${row[1]}` }, row.map((cell) => el("td", {}, typeof cell === "number" ? figure(cell) : cell)))));
  return el("section.card", { hidden: !rows.length && !whenEmpty },
    el("h2", {}, t(title)), rows.length ? el("div.scroll", {}, table) : el("span.soft", {}, t(whenEmpty)));
}

function banner(status) {
  const found = faults(status);
  const headlines = found.length ? [...new Set(found.map(([headline]) => t(headline)))] : [t("All ports are up")];
  return [
    el(`div.notice.banner.${found.length ? "bad" : "good"}`, {},
      el("div.figures", {},
        el("b", {}, headlines.join(" · ")),
        el("span.soft", {}, `${t("Uptime")} ${duration(status.uptime_s)} · ${t("Version")} ${status.version}`)),
      found.map(([, text]) => el("div", { key: text }, text))),
    el("p.notice.bad", { hidden: !status.reload_error }, `${t("Reload refused")}\n${status.reload_error}`),
  ];
}

function unitRow(status, name, route, unit, results) {
  const known = RESULTS.map((result) => results[result] ?? 0);
  const latest = results.timeout && (route.port ? [route.port] : portsOf(route, status)).map((port) => status.ports[port].timeouts[unit]).findLast(Boolean);
  return [name, unit, ...known, sum(results) - sum(known), latest ? el("span", {}, clock(latest.time), el("small", {}, t(latest.remedy))) : ""];
}

function render(parts, status, before, signals, history, advice) {
  // A counter's rate since the previous status. A reload may have reset it.
  const rate = (read) => Math.max(0, (read(status) - read(before)) / (status.uptime_s - before.uptime_s) || 0);
  const [ports, routes] = [Object.entries(status.ports), Object.entries(status.routes)];
  const sources = Object.entries(status.sources).map(([name, source]) => [`source ${name}`, source]);
  const drops = [...ports, ...sources, ...routes].flatMap(([name, part]) => Object.entries(part.drop_units).map((drop) => [name, ...drop]));
  const clients = ports.flatMap(([name, port]) => (port.clients ?? []).map((client) =>
    [name, client.address, "connected_s" in client ? duration(client.connected_s) : ""]));
  const units = [...routes, ...sources].flatMap(([name, route]) => Object.entries(route.units ?? {}).map((unit) => unitRow(status, name, route, ...unit)));
  const isActive = (name) => rate((sample) => sum(sample.routes[name]?.forwarded ?? {})) > 0;
  const card = ([name, port]) => portCard(name, port, (key) => rate((sample) => sample.ports[name]?.[key]), history);
  update(parts.banner, banner(status));
  update(parts.diagram, [el("section.card", {}, el("h2", {}, t("Ports and routes")), diagram(status, isActive))]);
  drawWires(parts.diagram, status, isActive);
  update(parts.ports, [el("div.cards", {}, ports.map(card))]);
  update(parts.entries, [signalsCard(signals), entriesCard(routes)]);
  update(parts.drops, [dropsCard(drops, advice)]);
  update(parts.clients, [tableCard("Clients", ["Port", "Address", "Connected"], clients, "No clients.")]);
  update(parts.units, [tableCard("Modbus units", ["Route", "Unit", ...RESULTS, "other", "Latest timeout"], units)]);
  update(parts.recent, [recentCard(status.recent, advice, "record" in status.services)]);
}

export function showStatus(main, setup, leaving) {
  const names = ["banner", "diagram", "spans", "ports", "entries", "drops", "clients", "units", "recent"];
  const parts = Object.fromEntries(names.map((name) => [name, el("div.part")]));
  const history = new History();
  let [status, before, signals] = [gateway.status, gateway.status, {}];
  const draw = () => render(parts, status, before, signals, history, setup.advice);
  const refresh = async () => {
    if (gateway.isLost) return;
    [status, before] = [gateway.status, gateway.status.pid === status.pid ? status : gateway.status];
    const count = Object.keys(status.sources).length;
    const [answer] = await Promise.all([count && call(`api/signals?most=${Math.ceil(SIGNALS_SHOWN / count)}`, { seconds: 3 }), history.refresh()]);
    signals = answer && !answer.error ? answer.body : {}; // Old values must not pass for new ones.
    if (!main.childElementCount) main.append(...Object.values(parts));
    draw();
  };
  parts.spans.append(history.chooser(draw));
  gateway.addEventListener("status", refresh, { signal: leaving });
  refresh();
}
