import { el } from "./dom.js";
import { call, gateway, poll, repeat } from "./gateway.js";
import { showRecording } from "./recording.js";
import { mayLeaveSettings, showSettings } from "./settings.js";
import { showStatus } from "./status.js";
import { showTraffic } from "./traffic.js";
import { chooseLanguage, clock, t } from "./words.js";

const PAGES = { Status: showStatus, Traffic: showTraffic, Settings: showSettings };
const polling = new AbortController();
let leaving = new AbortController();
let [setup, setupIsOf] = [null, null]; // With the gateway's process, since a restart may change it.

function show() {
  leaving.abort();
  leaving = new AbortController();
  const chinese = chooseLanguage(setup.language);
  const page = Object.keys(PAGES).find((title) => location.hash === `#${title.toLowerCase()}`) ?? "Status";
  const links = Object.keys(PAGES).map((title) =>
    el("a", { href: `#${title.toLowerCase()}`, ariaCurrent: title === page ? "page" : null }, t(title)));
  const switchLanguage = () => {
    localStorage.setItem("language", chinese ? "en" : "zh");
    show();
  };
  const logOut = async () => {
    if (!mayLeaveSettings()) return;
    const { error } = await call("ui/logout", { method: "POST", seconds: 3 });
    if (error) alert(`${t("Not logged out")}: ${error}`);
    location.reload();
  };
  const { name } = gateway.status;
  document.title = `${name} · sgcan`;
  document.querySelector("header").replaceChildren(
    el("h1.brand", {}, "sgcan"),
    el("span.name", {}, name === "sgcan" ? "" : name),
    el("nav", {}, links),
    el("button", { onclick: switchLanguage }, chinese ? "English" : "中文"),
    el("button", { onclick: logOut, hidden: !setup.login }, t("Log out")),
  );
  const main = el("main");
  document.querySelector("main").replaceWith(main);
  (location.hash.startsWith("#recording=") ? showRecording : PAGES[page])(main, setup, leaving.signal);
  showWhetherLost();
}

function showWhetherLost() {
  const since = t("The gateway has not answered since {}.", clock(gateway.heardAt / 1000));
  const [banner, text] = [document.querySelector("#lost"), gateway.isLost ? `${since} ${t("What is shown is old.")}` : ""];
  if (banner.textContent !== text) Object.assign(banner, { hidden: !text, textContent: text });
  document.body.classList.toggle("lost", gateway.isLost);
}

async function follow() {
  await poll();
  showWhetherLost();
  if (gateway.isLost || gateway.status.pid === setupIsOf) return;
  const { body, error } = await call("ui/setup", { seconds: 3 });
  if (error) return;
  const isNew = JSON.stringify(body) !== JSON.stringify(setup);
  [setup, setupIsOf] = [body, gateway.status.pid];
  if (isNew) show();
}

addEventListener("hashchange", ({ oldURL }) => {
  if (mayLeaveSettings()) setup && show();
  else history.pushState(null, "", oldURL);
});
gateway.addEventListener("moved", () => polling.abort());
chooseLanguage("auto");
repeat(follow, 1000, polling.signal);
