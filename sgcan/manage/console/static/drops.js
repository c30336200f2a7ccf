// Drops by reason with their remedies, and the recent drops, outages and silent units.

import { el } from "./dom.js";
import { reason as inWords } from "./reasons.js";
import { clock, counted, duration, inLanguage, t } from "./words.js";

// Rows of a grid, which a phone shows as blocks. Each is a key that tells it from the others, and its cells.
export function list(kind, title, heads, rows, whenEmpty) {
  const head = el("div.item.head", {}, heads.map((word) => el("span", {}, t(word))));
  return el(`section.card.${kind}`, {}, el("h2", {}, t(title)),
    rows.length ? [head, ...rows.map(([key, ...cells]) => el("div.item", { key }, cells))] : el("span.soft", {}, t(whenEmpty)));
}

export function dropsCard(drops, advice) {
  const rows = drops.map(([name, reason, counts]) => [
    `${name} ${reason}`,
    el("span", {}, name),
    el("span", {}, Object.entries(counts).map(([unit, count]) => counted(count, unit)).join(", ")),
    el("span", {}, el("b", {}, reason), el("small", {}, inLanguage(advice[reason], "what"))),
    el("span", {}, inLanguage(advice[reason], "remedy")),
  ]);
  return list("drops", "Drops", ["Where", "Count", "Reason", "Remedy"], rows, "Nothing has been dropped.");
}

function outage({ time, until, reason, remedy }) {
  const length = until ? duration(until - time) : t("still down");
  return [el("span", {}, el("b.error", {}, t("outage")), ` ${length}`), el("span", {}, inWords(reason), remedy && el("small", {}, `${t("Remedy")}: ${inWords(remedy)}`))];
}

function silence({ time, until, answered, unit, remedy }) {
  const length = until ? `${t("no reply for")} ${answered ? "" : "≥ "}${duration(until - time)}` : t("no reply since then");
  return [el("span", {}, el("b.error", {}, `${t("Unit")} ${unit}`), ` ${length}`), el("span", {}, t(remedy))];
}

function drop({ time, since, reason, count, counted_in: unit, data, frames, text }, remedy) {
  return [
    el("span", {}, el("b", {}, reason), ` ${counted(count, unit)}`, since < time - 1 && el("small", {}, `${t("since")} ${clock(since)}`)),
    el("span", {}, el("div.bytes", {}, frames.join("  ") || data), el("div.bytes", {}, text), remedy && el("small", {}, `${t("Remedy")}: ${remedy}`)),
  ];
}

// The newest drop of each reason repeats the remedy, since a reload may have emptied the Drops card.
export function recentCard(recent, advice, isRecorded) {
  const remedy = (entry) => (entry === recent.findLast(({ reason }) => reason === entry.reason) ? inLanguage(advice[entry.reason], "remedy") : "");
  const rows = [...recent].reverse().map((entry) => [
    [entry.source, entry.unit, entry.reason, entry.since ?? entry.time].join(),
    isRecorded ? el("a", { href: `#recording=${entry.time}`, title: t("Show the traffic around it") }, clock(entry.time)) : el("span.soft", {}, clock(entry.time)),
    el("span", {}, entry.source),
    ...{ outage, silence, drop }[entry.kind](entry, remedy(entry)),
  ]);
  return list("recent", "Recent drops and outages", ["Time", "Where", "Reason", "First bytes, or error"], rows, "None so far.");
}
