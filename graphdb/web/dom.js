// Building blocks. Text only ever enters the page as text nodes, so no name can act as markup.
"use strict";

function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("aria-") || name === "role") node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children.flat().filter((child) => child !== null && child !== false && child !== ""));
  return node;
}

const button = (text, onclick, more = {}) => el("button", { type: "button", onclick, ...more }, text);
const note = (text) => el("p", { className: "note" }, text);
const field = (name, input, help = "") =>
  el("div", { className: "field" }, el("label", {}, el("span", {}, name), input), help && el("small", {}, help));

function table(columns, rows) {
  const cell = (value) => {
    if (value instanceof Node) return el("td", {}, value);
    if (value === null) return el("td", { className: "note" }, "NULL");
    const isNumber = ["number", "bigint"].includes(typeof value);
    return el("td", { className: isNumber ? "number" : "" }, typeof value === "object" ? JSON.stringify(value) : String(value));
  };
  const head = el("thead", {}, el("tr", {}, columns.map((name) => el("th", { scope: "col" }, name))));
  const body = el("tbody", {}, rows.map((row) => el("tr", {}, row.map(cell))));
  return el("div", { className: "scroll", tabIndex: 0 }, el("table", {}, head, body));
}
