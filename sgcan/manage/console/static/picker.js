// Offers this host's serial ports and CAN adapters beside the field that names one.

import { el, select } from "./dom.js";
import { parked } from "./draft.js";
import { call } from "./gateway.js";
import { t } from "./words.js";

const ON_SERIAL = ["slcan", "seeedstudio"];
const NAMING_OPTION = "usb_socket";

// The search may take seconds, so the form does not wait for it.
export const findDevices = () => call("ui/devices", { seconds: 60 }).then(({ body: { serial = [], can = [] } }) => ({ serial, can }));

const about = (line) => [line.kernel_name, line.description === "n/a" ? "" : line.description].join(" ").trim();

// The menu's choices, each as its label and the keys that it sets.
function offers(table, { serial, can }) {
  if (table.type === "serial") return serial.map((line) => [about(line), { device: line.device }]);
  const found = can.map(({ interface: backend, channel, driver, options }) =>
    [`${backend} ${channel} (${options?.[NAMING_OPTION] ?? driver})`, { interface: backend, channel, options }]);
  // A serial CAN adapter looks like any serial port, so offer each backend that it might need.
  const possible = serial.filter((line) => !can.some(({ channel }) => channel === line.device)).flatMap((line) =>
    ON_SERIAL.map((backend) => [`${backend}? ${about(line)}`, { interface: backend, channel: line.device }]));
  return [...found, ...possible];
}

function take(table, { options, ...keys }) {
  if (table.type === "can") {
    table[parked(table.interface ?? "socketcan")] = table.options; // Each backend has its own.
    const kept = typeof table[parked(keys.interface)] === "object" ? { ...table[parked(keys.interface)] } : {};
    delete kept[NAMING_OPTION];
    table.options = { ...kept, ...options };
    if (!Object.keys(table.options).length) delete table.options;
  }
  Object.assign(table, keys);
}

export function picker(spec, table, path, form) {
  if (spec.key !== { serial: "device", can: "channel" }[table.type]) return null;
  const slot = el("span.picker", {}, el("small", {}, t("Searching")));
  form.devices.then((devices) => {
    const found = offers(table, devices);
    if (!found.length) return slot.replaceChildren(el("small", {}, t("None found")));
    const choose = ([, keys]) => {
      if (keys) take(table, keys);
      form.redraw();
    };
    const none = [t("Pick from this host")];
    const menu = select([none, ...found], none, choose, ([text]) => text);
    Object.assign(menu, { name: `${path.join(".")}.pick`, ariaLabel: none[0] });
    slot.replaceChildren(menu);
  });
  return slot;
}
