// Typed rows as a table.

import { el } from "./dom.js";
import { numberFormat } from "./numbers.js";

export const NODE_COLUMNS = new Set(["node", "source", "target", "other", "previous", "origin", "partner", "members"]);

export const isNumeric = (type) => type === "number" || type === "integer";
export const hasEdges = ({ columns }) => columns.includes("source") && columns.includes("target");
export const asObjects = ({ columns, rows }) =>
  rows.map((values) => Object.fromEntries(columns.map((name, at) => [name, values[at]])));

export function nodesIn({ columns, rows }) {
  const cells = columns.flatMap((name, at) => (NODE_COLUMNS.has(name) ? rows.map((values) => values[at]) : []));
  return [...new Set(cells.flat().filter((cell) => typeof cell === "string"))];
}

function cellWriter(name, type, values, { names, nodeHref }) {
  if (isNumeric(type)) return numberFormat(name, values);
  if (type === "time") {
    const areDays = values.every((value) => value === null || / 00:00:00$/.test(value));
    return (value) => (areDays ? value.replace(/ 00:00:00$/, "") : value);
  }
  const asText = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
  if (!NODE_COLUMNS.has(name)) return asText;
  const node = (id) => {
    if (typeof id !== "string") return asText(id);
    const text = names?.get(id) ?? id;
    return [nodeHref ? el("a", { href: nodeHref(id) }, text) : text, text !== id && el("small", {}, ` ${id}`)];
  };
  return (value) => (Array.isArray(value) ? value.map((id, at) => [at > 0 && "; ", node(id)]) : node(value));
}

// `options` may have `names` of nodes, `nodeHref`, `nullText`, and `heading`, which makes a column's heading.
export function table({ columns, types = [], rows }, options = {}) {
  const writers = columns.map((name, at) =>
    cellWriter(
      name,
      types[at],
      rows.map((values) => values[at]),
      options,
    ),
  );
  const classOf = (at) =>
    isNumeric(types[at]) ? "number" : types[at] === "time" || /snapshot$/.test(columns[at]) ? "time" : "";
  const cell = (value, at) => {
    if (value === null) return el("td", { className: `null ${classOf(at)}` }, options.nullText ?? "NULL");
    if (value instanceof Node) return el("td", { className: classOf(at) }, value);
    return el("td", { className: classOf(at), ...(typeof value === "number" && { title: value }) }, writers[at](value));
  };
  const heading = (name, at) => {
    const made = el("th", { scope: "col", className: classOf(at) }, name);
    options.heading?.(made, at);
    return made;
  };
  const body = el(
    "tbody",
    {},
    rows.map((values) => el("tr", {}, values.map(cell))),
  );
  return el(
    "div",
    { className: "scroll", tabIndex: 0 },
    el("table", {}, el("thead", {}, el("tr", {}, columns.map(heading))), body),
  );
}
