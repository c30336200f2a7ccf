// Uploads a DBC file or a register map, and offers signals to a route's entries.

import { el, fileButton } from "./dom.js";
import { call } from "./gateway.js";

export function uploader(table, path, form) {
  const upload = async (file) => {
    const { body, error } = await call(`ui/dbc?${new URLSearchParams({ name: file.name, key: path.at(-1) })}`, { method: "POST", body: file, seconds: 120 });
    if (!error) table[path.at(-1)] = body.name;
    form.mistakes = error ? [{ key: path, message: error }] : [];
    form.redraw();
  };
  return fileButton("Upload", `${path.join(".")}.upload`, upload);
}

// The list that goes with the input of an entry's signal.
export function signalList(input, [, name], form) {
  const list = el("datalist", { id: `${input.name}.list` });
  const fill = async () => {
    const [route, { dbc, between: [, source] }] = Object.entries(form.draft.settings.routes).find(([id]) => form.draft.nameOf("routes", id) === name);
    if (form.draft.ends.get(source) === "sources") { // Those that it has as it runs now.
      const rows = (await call("api/signals", { seconds: 60 })).body[source]?.signals ?? [];
      list.replaceChildren();
      return rows.forEach(({ name: value, unit }) => list.append(el("option", { value }, unit)));
    }
    if (!dbc || !form.setup.editable) return;
    if (!form.signals.has(dbc)) form.signals.set(dbc, call(`ui/signals?${new URLSearchParams({ route, dbc })}`, { method: "POST", seconds: 60 }));
    const { body, error } = await form.signals.get(dbc);
    if (error) form.signals.delete(dbc);
    list.replaceChildren();
    for (const [value, unit] of body.signals ?? []) list.append(el("option", { value }, unit));
  };
  input.setAttribute("list", list.id);
  input.onfocus = fill;
  fill();
  return list;
}
