// The steps of a save, an import or a restore: ask for missing secrets, show what will change, and send it.

import { el, question } from "./dom.js";
import { call } from "./gateway.js";
import { t } from "./words.js";

// The console's address as this browser would reach it.
export function consoleLink(place) {
  const url = new URL(place);
  if (["0.0.0.0", "[::]"].includes(url.hostname)) url.hostname = location.hostname;
  return el("a", { href: url.href }, url.href);
}

async function askForSecrets(mistakes) {
  const inputs = mistakes.map(({ key }) => el("input", { type: "password", name: key.join("."), required: true, autocomplete: "new-password" }));
  const fields = inputs.map((input) => el("label.field", {}, el("span", {}, input.name), input));
  const isGiven = await question("Secrets", "Continue", el("p", {}, t("The file does not have these secrets. Type them in.")), fields);
  return isGiven && mistakes.map(({ key }, at) => [key, inputs[at].value]);
}

function showChanges({ changes, warnings, console: place, is_broken: isBroken, loses_password: losesPassword }, clashes, reword) {
  const lines = changes.map((line) => el({ "+": "ins", "-": "del" }[line[0]] ?? "span", {}, line));
  const dangers = [
    place && [t("The console moves to "), consoleLink(place)],
    place === null && t("The console is switched off. Only the file on the gateway can switch it on again."),
    losesPassword && t("The console loses its password. It is then read-only, until you run sgcan passwd on the gateway."),
    isBroken && t("This replaces a file that has mistakes. A masked secret keeps the value that the gateway runs with."),
    ...clashes.map((key) => t("Someone else has also changed or removed {}. Yours replaces theirs.", key)),
  ];
  return question("What will change", "Confirm",
    dangers.filter(Boolean).map((text) => el("p.notice.bad", {}, text)),
    lines.length ? el("div.changes", {}, lines) : el("p", {}, t("Nothing changes in the file.")),
    warnings.map((text) => el("p.notice.warn", {}, reword(text))));
}

// Gives the gateway's answer, or null if the user gave up. `isFile` says that the form has no field for a secret.
export async function save(path, parts, { etag, isFile, clashes, reword }) {
  const body = new FormData();
  for (const [name, part] of Object.entries(parts)) body.set(name, part);
  const post = (query, match) => call(`${path}?${isFile ? "keep=console&" : ""}${query}`, { method: "POST", body, headers: { "If-Match": match }, seconds: 120 });
  body.set("secrets", "[]");
  let preview = await post("preview", etag);
  if (isFile && preview.body.needs_secrets) {
    const secrets = await askForSecrets(preview.body.mistakes);
    if (!secrets) return null;
    body.set("secrets", JSON.stringify(secrets));
    preview = await post("preview", etag);
  }
  if (preview.error) return preview;
  if (!(await showChanges(preview.body, clashes, reword))) return null;
  const answer = await post("", preview.etag);
  return { ...answer, isUnsure: [0, 500, 503].includes(answer.code), hasMoved: "console" in preview.body };
}
