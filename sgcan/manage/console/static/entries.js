// The entries of the `registers` routes, each with its value, age and state.

import { el } from "./dom.js";
import { list } from "./drops.js";
import { duration, figure, t } from "./words.js";

const ageOf = (ms) => (ms < 10000 ? `${figure(ms)} ms` : duration(ms / 1000));

function row(route, { address, access, name, value, exact, unit, age_ms: age, state, label, refusals }) {
  const refused = Object.entries(refusals).map(([why, count]) => `${t(why)} ${figure(count)}`).join(", ");
  return [
    `${route} ${address}`,
    el("span", {}, el("b", {}, name), el("small", {}, `${route} · ${t(access)} ${address}`)),
    el("span", {}, value === null ? "–" : `${exact ?? value} ${unit}`, age !== null && el("small", {}, ageOf(age))),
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
