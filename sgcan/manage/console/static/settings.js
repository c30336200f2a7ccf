import { rewording } from "./advice.js";
import { button, el, fileButton, question, select, update } from "./dom.js";
import { Draft, SELECTORS } from "./draft.js";
import { faults } from "./faults.js";
import { fields, presence } from "./fields.js";
import { call, fromJson, gateway, poll, toJson } from "./gateway.js";
import { findDevices } from "./picker.js";
import { reason } from "./reasons.js";
import { consoleLink, save } from "./saving.js";
import { t } from "./words.js";

let draft = null; // It outlives the page, which a change of language draws afresh.

// Asks first if there are unsaved edits.
const mayDiscard = () => !draft?.isChanged || confirm(t("Discard the edits that are not saved?"));

export function mayLeaveSettings() {
  if (!mayDiscard()) return false;
  draft = null;
  return true;
}

addEventListener("beforeunload", (event) => draft?.isChanged && event.preventDefault());
gateway.addEventListener("loginended", () => {
  if (draft?.isChanged) sessionStorage.setItem("edits", toJson({ base: draft.base, settings: draft.settings, names: draft.names }));
  draft = null;
});

class Settings {
  constructor(main, setup) {
    Object.assign(this, { main, setup, unfolded: new Set(), mistakes: [], devices: findDevices(), signals: new Map() });
    Object.assign(this, { notices: el("div.part", { role: "status" }), reword: rewording(setup.schema), redraw: () => this.draw() });
  }

  get draft() {
    return draft;
  }

  // Reads the file, and applies `edits` to it. If it cannot be read, those that are on the page stay there.
  async load(edits = null) {
    const { body, etag, error, code } = await call("api/profile", { seconds: 30 });
    if (!this.main.isConnected) return;
    if (error) this.tell("bad", code === 409 ? `${t("The file on the gateway has mistakes. Import or restore replaces it.")}\n${error}` : error);
    else {
      draft = new Draft(this.setup.schema, body, etag);
      if (edits) draft.takeEdits(edits);
      sessionStorage.removeItem("edits");
    }
    Object.assign(this, { mistakes: [], mustRetry: error && code !== 409 });
    this.draw();
    return !error;
  }

  tell(tone, text) {
    this.savedWith = null;
    update(this.notices, text ? [el(`p.notice.${tone}`, {}, text)] : []);
  }

  // After a save, the notices follow the status, so that they stay true.
  follow() {
    if (this.mustRetry && !gateway.isLost) this.start();
    if (this.savedWith && draft?.isChanged) this.tell("");
    if (!this.savedWith) return;
    const [down, warnings] = [faults(gateway.status), this.savedWith];
    const isWell = !down.length && !warnings.length && !gateway.isLost;
    update(this.notices, [
      el("p.notice.good", {}, t(isWell ? "Saved and running." : "Saved.")),
      ...down.map(([, text]) => el("p.notice.bad", {}, text)),
      ...warnings.map((text) => el("p.notice.warn", {}, `${t("Warning")}: ${this.reword(text)}`)),
    ]);
  }

  async start() {
    this.mustRetry = false;
    const edits = sessionStorage.getItem("edits");
    if (!this.setup.editable) this.tell("", t("Read-only. To change settings here, set a password with sgcan passwd."));
    else this.tell("warn", edits && t("Your edits are back. They are not saved yet."));
    if (draft) this.draw();
    else await this.load(edits && fromJson(edits));
  }

  async send(path, parts, isFile) {
    this.tell("", t("Checking"));
    const freeze = (isFrozen) => document.querySelectorAll("header, main").forEach((part) => (part.inert = isFrozen));
    freeze(true); // Or an edit made meanwhile would be lost.
    const { etag, clashes } = isFile ? { etag: "*", clashes: [] } : draft;
    const answer = await save(path, parts, { etag, clashes, isFile, reword: this.reword });
    if (answer && !answer.error) await this.saved(answer);
    freeze(false);
    if (!answer) this.tell("");
    else if (answer.code === 409 && !isFile) await this.afterConflict();
    else if (answer.error) this.refused(answer, isFile);
    (this.main.querySelector(".error:not(:empty)") ?? this.notices.firstChild)?.scrollIntoView({ block: "center" });
  }

  async saved({ body, hasMoved }) {
    draft = null;
    if (hasMoved) {
      gateway.dispatchEvent(new Event("moved"));
      const where = body.console ? [t("The console moves to "), consoleLink(body.console)] : t("The console is off.");
      document.querySelector("header").hidden = true;
      return this.main.replaceChildren(el("p.notice.good", {}, t("Saved."), " ", where));
    }
    const [isLoaded] = await Promise.all([this.load(), poll()]);
    if (isLoaded) this.savedWith = body.warnings;
    this.follow();
  }

  refused({ body, error, isUnsure }, isFile) {
    const lines = (body.mistakes ?? []).map(({ line, key, message }) => `${t("Line {}", line)}: ${key.join(".")} ${message}`);
    this.mistakes = isFile ? [] : (body.mistakes ?? []);
    if (this.mistakes.length) this.tell("bad", t("Not saved. See the fields marked below."));
    else this.tell("bad", [t(isUnsure ? "It may not be saved, or not be running." : "Not saved."), ...(lines.length ? lines : [error])].join("\n"));
    this.draw();
  }

  async afterConflict() {
    this.tell("bad", t("Not saved. Someone else has changed the profile meanwhile."));
    const text = el("p", {}, t("Add your edits to their version? You will see what changes before it is saved."));
    if ((await question("Someone else has changed the profile", "Continue", text)) && (await this.load(draft))) await this.submit();
  }

  submit() {
    const { settings, names } = draft.result;
    return this.send("ui/save", { profile: new Blob([toJson(settings)]), names: toJson(names) }, false);
  }

  replace(path, parts) {
    if (mayDiscard()) this.send(path, parts, true);
  }

  async download() {
    const { body, error } = await call("ui/export", { headers: { Accept: "application/toml" }, seconds: 30 });
    if (error) return this.tell("bad", error);
    if (draft?.isChanged) this.tell("warn", t("The export has what is saved, and not your edits."));
    el("a", { href: URL.createObjectURL(new Blob([body])), download: "sgcan.toml" }).click();
  }

  // The mistakes at or under a key that no inner field has shown.
  takeMistakes(path) {
    const taken = this.mistakesAt(path);
    this.unshown = this.unshown.filter((mistake) => !taken.includes(mistake));
    return taken.map(({ key, message }) => [...key.slice(path.length), reason(this.reword(message, key.at(-1)))].join(": ")).join("; ");
  }

  mistakesAt(path) {
    return this.unshown.filter(({ key }) => path.every((step, at) => key[at] === step));
  }

  // An input for a name, and a function that gives the name if it is free.
  nameInput(group, own = null) {
    const check = () => input.setCustomValidity(input.value.trim() === own || draft.isFree(group, input.value.trim()) ? "" : t("That name is empty or taken."));
    const input = el("input", { value: own ?? "", placeholder: t("Name"), ariaLabel: t("Name"), maxLength: 64, oninput: check });
    return [input, () => (check(), input.reportValidity() && input.value.trim())];
  }

  entry(group, id, table) {
    const [selector, name] = [SELECTORS[group], draft.nameOf(group, id)];
    const change = (step) => async (value) => {
      await step(value);
      this.draw();
    };
    const kind = select(Object.keys(this.setup.schema[group]), table[selector], change((value) => (table[selector] = value)), t);
    kind.name = `${group}.${name}.${selector}`;
    const first = el("label.field", {}, el("span", {}, t({ ports: "Type", sources: "Protocol", routes: "Mode" }[group])), kind,
      el("span.error", {}, this.takeMistakes([group, name, selector])));
    const rename = async () => {
      const [input] = this.nameInput(group, name);
      if (await question("Rename", "Rename", input)) draft.names[group][id] = input.value.trim();
    };
    return el("section.card", {},
      el("div.row", {}, el("h2.grow", {}, name), button("Rename", change(rename)), button("Remove", change(() => delete draft.settings[group][id]))),
      ...fields(draft.specsOf(group, table), table, [group, name], this, first));
  }

  group(group, title, blank) {
    const [input, freeName] = this.nameInput(group);
    const add = () => {
      if (!freeName()) return;
      draft.add(group, freeName(), blank());
      this.draw();
    };
    return el("div.group", {},
      el("h2", {}, t(title)),
      Object.entries(draft.settings[group]).map(([id, table]) => this.entry(group, id, table)),
      el("div.row", {}, input, button("Add", add)));
  }

  section(name) {
    const table = draft.settings[name];
    return el("section.card", {},
      el("label.row", {}, presence(draft.settings, name, this), el("h2", {}, t(name))),
      ...(table ? fields(draft.specsOf(name), table, [name], this) : []));
  }

  actions() {
    const editing = [
      draft && button("Save", () => this.submit(), "button.primary"),
      draft && button("Discard edits", () => mayLeaveSettings() && this.start()),
      ...fileButton("Import", "import", (profile) => this.replace("ui/save", { profile })),
      button("Restore defaults", () => this.replace("ui/restore", {})),
    ];
    return el("div.actions.row", {}, el("fieldset.part", { disabled: !this.setup.editable }, editing), button("Export", () => this.download()));
  }

  draw() {
    this.unshown = this.mistakes;
    const [ports, focused] = [Object.keys(draft?.settings.ports ?? {}), document.activeElement.name];
    const form = draft && el("fieldset", { disabled: !this.setup.editable },
      this.group("routes", "Routes", () => ({ between: [ports[0], ports.at(-1)], mode: "frames" })),
      this.group("ports", "Ports", () => ({ type: "tcp-server" })),
      this.group("sources", "Sources", () => ({ protocol: "text", port: ports[0] })),
      el("div.group", {}, el("h2", {}, t("Services")), Object.keys(this.setup.schema.sections).map((name) => this.section(name))));
    this.main.replaceChildren(this.actions(), this.notices, el("p.error", {}, this.takeMistakes([])), form ?? "");
    if (focused) document.getElementsByName(focused)[0]?.focus({ preventScroll: true });
  }
}

export function showSettings(main, setup, leaving) {
  const page = new Settings(main, setup);
  gateway.addEventListener("status", () => page.follow(), { signal: leaving });
  page.start();
}
