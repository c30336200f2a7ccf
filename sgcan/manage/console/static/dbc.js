// Uploads a route's DBC file, and offers its signals.

import { el, fileButton } from "./dom.js";
import { call } from "./gateway.js";

export function uploader(route, path, form) {
  const upload = async (file) => {
    const { body, error } = await call(`ui/dbc?${new URLSearchParams({ name: file.name })}`, { method: "POST", body: file, seconds: 120 });
    if (!error) route.dbc = body.name;
    form.mistakes = error ? [{ key: path, message: error }] : [];
    form.redraw();
  };
  return fileButton("Upload", `${path.join(".")}.upload`, upload);
}

// The list that goes with the input of an entry's signal.
export function signalList(input, [, name], form) {
  const list = el("datalist", { id: `${input.name}.list` });
  const fill = async () => {
    const [route, { dbc }] = Object.entries(form.draft.settings.routes).find(([id]) => form.draft.nameOf("routes", id) === name);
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
