import { call, el } from "./dom.js";
import { showSettings } from "./settings.js";
import { showStatus } from "./status.js";
import { showTraffic } from "./traffic.js";
import { chooseLanguage, t } from "./words.js";

const PAGES = { Status: showStatus, Traffic: showTraffic, Settings: showSettings };
const setup = await (await call("ui/setup")).json();
const { name } = await (await call("api/status")).json();
let leaving = new AbortController();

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
  const logOut = () => call("ui/logout", { method: "POST" }).then(() => location.reload());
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
  PAGES[page](main, setup, leaving.signal);
}

addEventListener("hashchange", show);
show();
