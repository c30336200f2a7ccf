import { diagram, stateOf } from "./diagram.js";
import { call, el, svg } from "./dom.js";
import { t } from "./words.js";

const SAMPLES = 60;
const LINE_ERRORS = ["parity_errors", "framing_errors", "overruns", "breaks"];
const RESULTS = ["ok", "exception", "timeout", "bad-crc"];
const history = [];

const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);
const figure = (value) => Math.round(value).toLocaleString("en");

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// A counter's rate between each two samples. A reload may have reset it.
function rates(read) {
  return history.slice(1).map((now, at) =>
    Math.max(0, (read(now) - read(history[at])) / (now.uptime_s - history[at].uptime_s) || 0));
}

function portCard(name, port) {
  const [rx, tx, bits] = ["received", "sent", "bits"].map((key) => rates((status) => status.ports[name]?.[key]));
  const top = Math.max(1, ...rx, ...tx);
  const line = (series, kind) => svg("polyline", {
    class: kind,
    points: series.map((rate, at) => `${SAMPLES - series.length + at + 1},${38 - (36 * rate) / top}`).join(" "),
  });
  const latest = (series, word, kind) => el(`span.${kind}`, {}, `${t(word)} ${figure(series.at(-1) ?? 0)} ${t(port.unit)}/s`);
  const meter = (word, share) => el("div", {},
    el("div.figures.soft", {}, el("span", {}, t(word)), `${(100 * share).toFixed(1)}%`), el("progress", { value: share }));
  const problem = port.error || (port.stalled ? t("stalled") : port.state?.replace("error-active", ""));
  return el("section.card", {},
    el("div.figures", {}, el("b", {}, el(`span.dot.${stateOf(port)}`), name), el("span.soft", {}, t(port.type))),
    svg("svg", { class: "plot", viewBox: `0 0 ${SAMPLES} 40`, preserveAspectRatio: "none" }, line(rx, "rx"), line(tx, "tx")),
    el("div.figures", {}, latest(rx, "In", "rx"), latest(tx, "Out", "tx")),
    port.bitrate ? meter("Bus load", (bits.at(-1) ?? 0) / port.bitrate) : null,
    port.queue_fill ? meter("Queue", port.queue_fill) : null,
    LINE_ERRORS.filter((kind) => port[kind]).map((kind) => el("div.soft", {}, `${t(kind)} ${figure(port[kind])}`)),
    port.warnings.map((warning) => el("div.soft", {}, warning)),
    el("div.error", {}, problem));
}

function tableCard(title, heads, rows, whenEmpty) {
  const table = el("table", {},
    el("tr", {}, heads.map((head) => el("th", {}, t(head)))),
    rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, typeof cell === "number" ? figure(cell) : cell)))));
  return el("section.card", { hidden: !rows.length && !whenEmpty },
    el("h2", {}, t(title)), rows.length ? el("div.scroll", {}, table) : el("span.soft", {}, t(whenEmpty)));
}

function render(main, status) {
  const [ports, routes] = [Object.entries(status.ports), Object.entries(status.routes)];
  const drops = [...ports, ...routes].flatMap(([name, part]) => Object.entries(part.drops).map((drop) => [name, ...drop]));
  const clients = ports.flatMap(([name, port]) => (port.clients ?? []).map((client) =>
    [name, client.address, "connected_s" in client ? duration(client.connected_s) : ""]));
  const units = routes.flatMap(([name, route]) => Object.entries(route.units ?? {}).map(([unit, results]) => {
    const known = RESULTS.map((result) => results[result] ?? 0);
    return [name, unit, ...known, sum(results) - sum(known)];
  }));
  const isActive = (name) => rates((sample) => sum(sample.routes[name]?.forwarded ?? {})).at(-1) > 0;
  const [picture, drawWires] = diagram(status, isActive);
  const faults = Object.entries(status.services).flatMap(([name, service]) =>
    (service.up ? service.warnings : [service.error]).map((text) => `${t(name)}: ${text}`));
  main.replaceChildren(
    el(`p.notice.figures.${status.healthy ? "good" : "bad"}`, {},
      el("b", {}, t(status.healthy ? "All ports are up" : "Some ports are down")),
      el("span.soft", {}, `${t("Uptime")} ${duration(status.uptime_s)} · ${t("Version")} ${status.version}`)),
    el("p.notice.bad", { hidden: !status.reload_error }, `${t("Reload refused")}\n${status.reload_error}`),
    ...faults.map((text) => el("p.notice.bad", {}, text)),
    el("section.card", {}, el("h2", {}, t("Ports and routes")), picture),
    el("div.cards", {}, ports.map(([name, port]) => portCard(name, port))),
    el("div.cards.wide", {},
      tableCard("Drops", ["Where", "Reason", "Count"], drops, "Nothing has been dropped."),
      tableCard("Clients", ["Port", "Address", "Connected"], clients, "No clients.")),
    tableCard("Modbus units", ["Route", "Unit", ...RESULTS, "other"], units),
  );
  drawWires();
}

export async function showStatus(main, _, leaving) {
  history.length = 0;
  while (!leaving.aborted) {
    const status = await call("api/status").then((response) => response.json()).catch(() => ({}));
    if (leaving.aborted) return;
    if (status.ports) {
      history.push(status);
      history.splice(0, history.length - SAMPLES - 1);
      render(main, status);
    } else {
      main.replaceChildren(el("p.notice.bad", {}, t("The gateway does not answer")));
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
