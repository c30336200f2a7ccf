// A port's card, with a plot of its rates. The console's process keeps their history.

import { stateOf } from "./diagram.js";
import { el, svg } from "./dom.js";
import { call } from "./gateway.js";
import { reason } from "./reasons.js";
import { duration, figure, t } from "./words.js";

const LINE_ERRORS = ["parity_errors", "framing_errors", "overruns", "breaks"];
const SPANS = [300, 3600, 86400];
const LEAST_SPAN = 60;

export class History {
  constructor() {
    this.span = SPANS.find((span) => span === Number(localStorage.getItem("span"))) ?? 3600;
    this.rates = { step_s: 1, ports: {} };
    this.dueAt = 0;
  }

  async refresh() {
    if (performance.now() < this.dueAt) return;
    const span = this.span;
    const { body: rates } = await call(`ui/history?seconds=${span}`, { seconds: 1 });
    if (!rates.ports || span !== this.span) return;
    this.rates = rates;
    this.dueAt = performance.now() + 500 * Math.min(rates.step_s, 20);
  }

  chooser(onchange) {
    const buttons = SPANS.map((span) => el("button", { onclick: () => choose(span) }, duration(span, true)));
    const mark = () => buttons.forEach((button, at) => (button.ariaPressed = String(SPANS[at] === this.span)));
    const choose = async (span) => {
      localStorage.setItem("span", span);
      Object.assign(this, { span, dueAt: 0 });
      mark();
      await this.refresh();
      onchange();
    };
    mark();
    return el("div.row", {}, el("h2.grow", {}, t("Rates")), buttons);
  }

  // The time axis starts at one minute, and grows with the history up to the chosen span.
  plot(name, unit) {
    const { step_s: step, ports } = this.rates;
    const [rx, tx] = Object.hasOwn(ports, name) ? ports[name] : [[], []];
    const width = Math.max(LEAST_SPAN / step, ...Object.values(ports).map(([series]) => series.length));
    const peak = Math.max(0, ...rx, ...tx);
    const line = (series, kind) => svg("polyline", {
      class: kind,
      points: series.map((rate, at) => `${width - series.length + at},${38 - (36 * rate) / (peak || 1)}`).join(" "),
    });
    return [
      svg("svg", { class: "plot", viewBox: `0 0 ${width - 1} 40`, preserveAspectRatio: "none" }, line(rx, "rx"), line(tx, "tx")),
      el("div.figures.axis", {},
        el("small", {}, `−${duration(width * step, true)}`),
        el("small", {}, `${t("Peak")} ${peak < 10 ? Number(peak.toFixed(1)) : figure(peak)} ${t(unit)}/s`)),
    ];
  }
}

// `rate` gives the latest rate of one of the port's counters.
export function portCard(name, port, rate, history) {
  const latest = (key, word, kind) => el(`span.${kind}`, {}, `${t(word)} ${figure(rate(key))} ${t(port.unit)}/s`);
  const meter = (word, share) => el("div", {},
    el("div.figures.soft", {}, el("span", {}, t(word)), `${(100 * share).toFixed(1)}%`), el("progress", { value: share }));
  const modemLine = (line) => el("span", {}, el(`span.dot.${port[line] ? "" : "off"}`), `${line.toUpperCase()} ${t(port[line] ? "on" : "off")}`);
  const problem = reason(port.error) || t(port.stalled ? "stalled" : (port.state?.replace("error-active", "") ?? ""));
  return el("section.card", { key: name },
    el("div.figures", {}, el("b", {}, el(`span.dot.${stateOf(port)}`), name), el("span.soft", {}, t(port.type))),
    history.plot(name, port.unit),
    el("div.figures", {}, latest("received", "In", "rx"), latest("sent", "Out", "tx")),
    port.bitrate ? meter("Bus load", rate("bits") / port.bitrate) : null,
    port.queue_fill ? meter("Queue", port.queue_fill) : null,
    typeof port.cts === "boolean" && el("div.figures.soft", {}, ["cts", "dsr", "dcd"].map(modemLine)),
    port.holding && el("div.holding", {}, t("The device is holding our output")),
    LINE_ERRORS.filter((kind) => port[kind]).map((kind) => el("div.soft", {}, `${t(kind)} ${figure(port[kind])}`)),
    port.warnings.map((warning) => el("div.soft", {}, reason(warning))),
    el("div.error", {}, problem));
}
