import { call, el, select } from "./dom.js";
import { fields, presence } from "./fields.js";
import { findDevices } from "./picker.js";
import { t } from "./words.js";

const SELECTORS = { ports: ["type", "Type"], routes: ["mode", "Mode"] };
const FOR_SEGMENTS = ["frame_type", "first_counter", "segment_timeout_ms"];
const FOR_CAN = ["filter", ...FOR_SEGMENTS];

class Settings {
  constructor(main, setup) {
    Object.assign(this, { main, setup, unfolded: new Set(), mistakes: [], notice: null, devices: findDevices() });
    this.redraw = () => this.draw();
  }

  get portNames() {
    return Object.keys(this.settings.ports);
  }

  async load(notice = null) {
    const response = await call("api/profile");
    const body = await response.json();
    if (!response.ok) return this.main.replaceChildren(el("p.notice.bad", {}, body.error));
    Object.assign(this, { settings: body, revision: response.headers.get("ETag"), mistakes: [], notice });
    this.draw();
  }

  async send(method, path, body, type, besideFields = false) {
    const headers = { "Content-Type": type, "If-Match": this.revision };
    const answer = await call(path, { method, body, headers })
      .then((response) => response.json())
      .catch(() => ({ error: t("The gateway does not answer") }));
    if (!answer.error) return this.load(["good", t("Saved and running.")]);
    this.mistakes = besideFields ? (answer.mistakes ?? []) : [];
    this.notice = ["bad", this.mistakes.length ? t("Not saved. See the fields marked below.") : answer.error];
    this.draw();
    this.main.querySelector(".error:not(:empty)")?.scrollIntoView({ block: "center" });
  }

  // The mistakes at or under a key that no inner field has shown.
  takeMistakes(path) {
    const taken = this.unshown.filter(({ key }) => path.every((step, at) => key[at] === step));
    this.unshown = this.unshown.filter((mistake) => !taken.includes(mistake));
    return taken.map(({ key, message }) => [...key.slice(path.length), message].join(": ")).join("; ");
  }

  // The keys that apply to this port's type or route's mode. Others are removed, or the gateway would refuse them.
  keysOf(group, table) {
    const [selector] = SELECTORS[group];
    let specs = this.setup.schema[group][table[selector]];
    if (group === "routes") {
      const types = table.between.map((name) => this.settings.ports[name]?.type ?? "");
      const unused = types.includes("can") ? [] : [...FOR_CAN];
      if ([...types].sort().join() !== "serial,tcp-server") unused.push("rfc2217");
      if (["modbus-tcp", "modbus-gateway", "registers"].includes(table.mode)) unused.push("one_way");
      if (table.mode === "registers" && types[0] !== "can") unused.push(...FOR_SEGMENTS);
      specs = specs.filter(({ key }) => !unused.includes(key));
    }
    for (const key of Object.keys(table)) if (key !== selector && !specs.some((spec) => spec.key === key)) delete table[key];
    return specs;
  }

  entry(group, name, table) {
    const [selector, word] = SELECTORS[group];
    const change = (step) => (value) => {
      step(value);
      this.draw();
    };
    const kind = select(Object.keys(this.setup.schema[group]), table[selector], change((value) => (table[selector] = value)), t);
    kind.name = `${group}.${name}.${selector}`;
    const first = el("label.field", {}, el("span", {}, t(word)), kind, el("span.error", {}, this.takeMistakes([group, name, selector])));
    const remove = el("button", { type: "button", onclick: change(() => delete this.settings[group][name]) }, t("Remove"));
    return el("section.card", {},
      el("div.row", {}, el("h2.grow", {}, name), remove), ...fields(this.keysOf(group, table), table, [group, name], this, first));
  }

  group(group, title, blank) {
    const name = el("input", { placeholder: t("Name"), oninput: () => name.setCustomValidity("") });
    const add = () => {
      const taken = !name.value.trim() || name.value.trim() in this.settings[group];
      name.setCustomValidity(taken ? t("That name is empty or taken.") : "");
      if (!name.reportValidity()) return;
      this.settings[group][name.value.trim()] = blank();
      this.draw();
    };
    return el("div.group", {},
      el("h2", {}, t(title)),
      Object.entries(this.settings[group]).map(([key, table]) => this.entry(group, key, table)),
      el("div.row", {}, name, el("button", { type: "button", onclick: add }, t("Add"))));
  }

  section(name, specs) {
    const table = this.settings[name];
    return el("section.card", {},
      el("label.row", {}, presence(this.settings, name, this), el("h2", {}, t(name))),
      ...(table ? fields(specs, table, [name], this) : []));
  }

  actions() {
    const disabled = !this.setup.editable;
    const button = (tag, word, onclick, off = disabled) => el(tag, { onclick, disabled: off }, t(word));
    const sure = () => confirm(t("Replace all ports and routes?"));
    const onchange = (event) => sure() && this.send("PUT", "api/profile?keep=console", event.target.files[0], "application/toml");
    const file = el("input", { type: "file", hidden: true, onchange });
    const download = async () => {
      const profile = await (await call("api/profile", { headers: { Accept: "application/toml" } })).blob();
      el("a", { href: URL.createObjectURL(profile), download: "sgcan.toml" }).click();
    };
    const readOnly = disabled && ["", t("Read-only. To change settings here, set a password with sgcan passwd.")];
    const [tone, text] = this.notice ?? (readOnly || []);
    return el("div.actions", {},
      el("div.row", {},
        button("button.primary", "Save", () => this.send("PUT", "api/profile", JSON.stringify(this.settings), "application/json", true)),
        button("button", "Import", () => file.click()), file,
        button("button", "Export", download, false),
        button("button", "Restore defaults", () => sure() && this.send("POST", "ui/restore", "{}", "application/json"))),
      text && el(`p.notice.${tone}`, { role: "status" }, text));
  }

  draw() {
    this.unshown = this.mistakes;
    const form = el("fieldset", { disabled: !this.setup.editable },
      this.group("routes", "Routes", () => ({ between: [this.portNames[0], this.portNames.at(-1)], mode: "frames" })),
      this.group("ports", "Ports", () => ({ type: "tcp-server" })),
      el("div.group", {}, el("h2", {}, t("Services")),
        Object.entries(this.setup.schema.sections).map(([name, specs]) => this.section(name, specs))));
    this.main.replaceChildren(this.actions(), el("p.error", {}, this.takeMistakes([])), form);
  }
}

export function showSettings(main, setup) {
  new Settings(main, setup).load();
}
