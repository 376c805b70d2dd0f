// Building blocks. Text only ever enters the page as text nodes, so no name can act as markup.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("aria-") || name === "role" || name === "list") node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...present(children));
  return node;
}

export function setAttributes(node, attributes) {
  for (const name in attributes) node.setAttribute(name, attributes[name]);
  return node;
}

export function svgEl(tag, attributes = {}, ...children) {
  const node = setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  node.append(...present(children));
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...present(children));
export const button = (text, onclick, more = {}) => el("button", { type: "button", onclick, ...more }, text);
export const note = (text) => el("p", { className: "note" }, text);
export const caution = (text) => el("p", { className: "caution" }, text);
export const row = (...children) => el("div", { className: "row" }, children);
export const folded = (summary, ...children) => el("details", {}, el("summary", {}, summary), children);
export const sqlShown = (text) => Object.assign(folded("SQL", el("pre", {}, text)), { className: "sql" });

export const field = (name, input, help = "") =>
  el("div", { className: "field" }, el("label", {}, el("span", {}, name), input), help && el("small", {}, help));

// A choice is a text, or a value and its text.
export function select(choices, properties = {}) {
  const option = (choice) => el("option", { value: [choice].flat()[0] }, [choice].flat().at(-1));
  return Object.assign(el("select", {}, choices.map(option)), properties);
}

export function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
