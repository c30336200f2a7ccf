// The signals of the sources and the entries of the `registers` routes, each with its value, age and state.

import { el } from "./dom.js";
import { list } from "./drops.js";
import { duration, figure, isChinese, t } from "./words.js";

const ageOf = (ms) => (ms < 10000 ? `${figure(ms)} ms` : duration(ms / 1000));

const reading = ({ value, exact, unit, age_ms: age }) =>
  el("span", {}, value === null ? "–" : `${exact ?? value} ${unit}`, age !== null && el("small", {}, ageOf(age)));

function row(route, entry) {
  const { access, name, state, label, refusals } = entry;
  const address = [entry.table, [entry.address, entry.bit].filter((part) => part !== undefined).join(".")].join(" ").trim();
  const refused = Object.entries(refusals).map(([why, count]) => `${t(why)} ${figure(count)}`).join(", ");
  return [
    `${route} ${address}`,
    el("span", {}, el("b", {}, name), el("small", {}, `${route} · ${t(access)} ${address}`)),
    reading(entry),
    el("span", {},
      el(access === "read" && state !== "ok" ? "span.error" : "span", {}, t(state === "ok" ? "fresh" : state)),
      label && el("small", {}, label),
      refused && el("small", {}, `${t("Reads refused")}: ${refused}`)),
  ];
}

export function entriesCard(routes) {
  const rows = routes.flatMap(([name, route]) => (route.entries ?? []).map((entry) => row(name, entry)));
  return Object.assign(list("entries", "Registers", ["Entry", "Value and age", "State"], rows, ""), { hidden: !rows.length });
}

function signalRows(source, { signals, signal_count: count, unmatched }) {
  const rows = signals.map((signal) => [
    `${source} ${signal.name}`,
    el("span", {}, el("b", {}, signal.name), el("small", {}, source)),
    reading(signal),
    el("span", {}, el(signal.why ? "span.error" : "span", {}, t(signal.why ? signal.state : "fresh")), !isChinese() && el("small", {}, signal.why)),
  ]);
  if (count > rows.length) rows.push([`${source}\nmore`, el("span.soft", {}, t("{} has {} more. sgcan signals shows all.", source, count - rows.length))]);
  if (!unmatched) return rows;
  const title = el("span", {}, t("The last line that was dropped"), el("small", {}, `${source} · ${unmatched.reason}`));
  return [...rows, [`${source}\nline`, title, el("span", {}, el("div.bytes", {}, unmatched.line), el("small", {}, ageOf(unmatched.age_ms)))]];
}

export function signalsCard(sources) {
  const rows = Object.entries(sources).flatMap((source) => signalRows(...source));
  return Object.assign(list("signals", "Signals", ["Signal", "Value and age", "State"], rows, ""), { hidden: !rows.length });
}
