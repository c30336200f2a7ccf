import { call, el, select } from "./dom.js";
import { t } from "./words.js";

const KEPT = 2000;
const SHOWN = 300;

function row(entry, asText) {
  const time = new Date(entry.time * 1000);
  const clock = `${time.toLocaleTimeString("en-GB")}.${String(time.getMilliseconds()).padStart(3, "0")}`;
  return el("div.entry", {},
    el("span.soft", {}, clock), el("span", {}, entry.source), el(`b.${entry.kind}`, {}, entry.kind),
    el("span.data", {}, asText ? entry.as_text : entry.text,
      entry.rtu && el("small", {}, `RTU ${entry.rtu}`),
      entry.segments?.length > 0 && el("small", {}, `CAN ${entry.segments.join("  ")}`)));
}

async function sender(setup) {
  const { ports } = await (await call("api/status")).json();
  const names = Object.keys(ports);
  let port = names.find((name) => ports[name].type === "can") ?? names[0];
  const data = el("input.grow", { name: "data", required: true, ariaLabel: t("Send a test frame") });
  const outcome = el("p.soft", { role: "status" }, t("This goes out on the real bus or line."));
  const choose = (name) => {
    port = name;
    data.placeholder = ports[name]?.type === "can" ? "123#0102 / 12345678#0102" : "01 03 00 00 00 01 84 0A";
  };
  choose(port);
  const onsubmit = async (event) => {
    event.preventDefault();
    const body = JSON.stringify({ port, data: data.value });
    const { error } = await (await call("ui/send", { method: "POST", body })).json();
    outcome.className = error ? "error" : "soft";
    outcome.textContent = error ?? `${t("Sent")}: ${data.value}`;
  };
  return el("form.card", { onsubmit, hidden: !setup.login },
    el("h2", {}, t("Send a test frame")),
    el("div.row", {}, select(names, port, choose), data, el("button.primary", {}, t("Send"))), outcome);
}

export async function showTraffic(main, setup, leaving) {
  let entries = [];
  let [paused, changed, skipped] = [false, false, 0];
  const log = el("div.log");
  const state = el("span.soft", { role: "status" });
  const filter = el("input.grow", { type: "search", placeholder: t("Filter"), oninput: () => (changed = true) });
  const pause = el("button", { onclick: () => (paused = !paused) });
  const clear = el("button", { onclick: () => ([entries, changed, skipped] = [[], true, 0]) }, t("Clear"));
  const asText = el("input", { type: "checkbox", name: "text", checked: localStorage.getItem("text") === "true" });
  asText.onchange = () => {
    localStorage.setItem("text", asText.checked);
    changed = true;
  };
  const matches = (entry) => filter.value.toLowerCase().split(/\s+/).every((word) => entry.searched.includes(word));

  const source = new EventSource(new URL("ui/traffic", location.origin + location.pathname));
  let live = false;
  source.onerror = () => {
    live = false;
    call("api/status").catch(() => {}); // Leads to the login page if the session has ended.
  };
  source.onmessage = (event) => {
    live = true;
    for (const entry of paused ? [] : JSON.parse(event.data)) {
      skipped += entry.skipped ?? 0;
      const searched = [entry.source, entry.kind, entry.text, entry.as_text, entry.rtu, entry.segments].join(" ").toLowerCase();
      if (entry.kind) entries.push({ ...entry, searched });
      changed = true;
    }
  };
  const refresh = () => {
    pause.textContent = t(paused ? "Resume" : "Pause");
    state.textContent = t(paused ? "Paused" : live ? "Live" : "Connecting") + (skipped ? ` · ${skipped} ${t("skipped")}` : "");
    if (!changed) return;
    changed = false;
    if (entries.length > KEPT) {
      const wanted = entries.filter(matches).slice(-SHOWN); // Keep old entries that match the filter.
      entries = [...new Set([...wanted, ...entries.slice(-KEPT + SHOWN)])].sort((a, b) => a.time - b.time);
    }
    log.replaceChildren(...entries.filter(matches).slice(-SHOWN).map((entry) => row(entry, asText.checked)));
    log.scrollTop = log.scrollHeight;
  };
  const timer = setInterval(refresh, 150);
  leaving.onabort = () => {
    source.close();
    clearInterval(timer);
  };
  refresh();
  const controls = el("div.row", {}, filter, el("label.row", {}, asText, t("As text")), pause, clear, state);
  main.append(el("section.card", {}, controls, log), await sender(setup));
}
