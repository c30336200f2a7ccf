// Pages are built from nodes and text only, so nothing from the wire or the profile can become markup.

import { t } from "./words.js";

export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = Object.assign(document.createElement(name), properties);
  node.classList.add(...classes.filter(Boolean));
  node.append(...children.flat().filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function select(options, value, onchange, label = String) {
  const node = el("select", {}, options.map((option) => el("option", { value: option ?? "" }, label(option))));
  node.selectedIndex = options.indexOf(value);
  node.onchange = () => onchange(options[node.selectedIndex]);
  return node;
}

export const button = (word, onclick, tag = "button") => el(tag, { type: "button", onclick }, t(word));

// A button that asks for a file. It forgets the file at once, so that the same one can be chosen again.
export function fileButton(word, name, take) {
  const onchange = () => {
    const [file] = input.files;
    input.value = "";
    if (file) take(file);
  };
  const input = el("input", { type: "file", name, hidden: true, onchange });
  return [button(word, () => input.click()), input];
}

// Shows a dialog, and resolves to whether it was confirmed.
export function question(title, verb, ...children) {
  const dialog = el("dialog.card", {}, el("form", { method: "dialog" }, el("h2", {}, t(title)), ...children,
    el("div.row", {}, el("button.primary", { value: "yes" }, t(verb)), button("Cancel", () => dialog.close()))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = resolve)).then(() => (dialog.remove(), dialog.returnValue === "yes"));
}

// Makes a node's children like `nodes`, but changes only what differs, so that scrolling and selections stay.
// Nodes are paired in order, or by their `key` if they have one. Handlers are not copied.
export function update(parent, nodes) {
  const unpaired = new Map([...parent.childNodes].map((node) => [pairedBy(node), []]));
  for (const node of parent.childNodes) unpaired.get(pairedBy(node)).push(node);
  const pairs = nodes.map((node) => [unpaired.get(pairedBy(node))?.shift() ?? node, node]);
  for (const left of unpaired.values()) left.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const [old, node] of pairs) {
    if (old === next) next = next.nextSibling;
    else parent.insertBefore(old, next);
    if (old.isEqualNode(node)) continue;
    if (old instanceof Text) old.data = node.data;
    else {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      update(old, [...node.childNodes]);
    }
  }
}

const pairedBy = (node) => node.key ?? node.nodeName;
