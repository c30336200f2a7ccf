// Pages are built from nodes and text only, so nothing from the wire or the profile can become markup.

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

export async function call(path, options = {}) {
  const headers = { "X-Requested-With": "sgcan", Accept: "application/json", ...options.headers };
  // The URL is built from the origin, since fetch refuses a relative one on a page opened as user:password@host.
  const response = await fetch(new URL(path, location.origin + location.pathname), { ...options, headers });
  if (response.status === 401) location.reload();
  return response;
}
