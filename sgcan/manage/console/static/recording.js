// What the recorder saw around a drop or an outage. Its address is #recording=TIME, in Unix seconds.

import { el } from "./dom.js";
import { call } from "./gateway.js";
import { line } from "./traffic.js";
import { clock, t } from "./words.js";

export async function showRecording(main, setup, leaving) {
  const at = Number(location.hash.split("=")[1]);
  const state = el("span.soft", { role: "status" }, t("Searching"));
  const download = el("a", { href: `ui/recording.pcapng?at=${at}`, download: `sgcan ${clock(at)}.pcapng`.replace(/[ :]/g, "-"), hidden: true }, t("Download for Wireshark"));
  const log = el("div.log");
  main.append(el("section.card", {}, el("h2", {}, t("Recorded around {}", clock(at))), el("div.row", {}, download, state), log));
  const ask = () => call(`ui/recording?at=${at}`, { seconds: 60 });
  let answer = await ask();
  if (!answer.error && !answer.body.rows.some((row) => row.time > at + 1)) { // The last second may not be on the disk yet.
    await new Promise((resolve) => setTimeout(resolve, 1000));
    answer = await ask();
  }
  if (leaving.aborted) return;
  const { rows = [], around_s: around } = answer.body;
  state.textContent = answer.error ?? t(rows.length ? "{} s before and after" : "Nothing is recorded around that time.", around);
  download.hidden = !rows.length;
  const nodes = rows.map((row) => line(row, false, setup.advice));
  log.append(...nodes);
  const distance = (index) => Math.abs(rows[index].time - at);
  const [nearest] = [...rows.keys()].filter((index) => rows[index].kind).sort((a, b) => distance(a) - distance(b));
  nodes[nearest]?.classList.add("nearest");
  nodes[nearest]?.scrollIntoView({ block: "center" });
}
