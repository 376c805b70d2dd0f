// A query's rows in pages, which the server sorts and filters.

import { currentAddress, nodeHref, remember } from "../client/address.js";
import { followed, guarded, read } from "../client/api.js";
import { button, el, fill, row, saveBlob, sqlShown } from "../common/dom.js";
import { nameOf, namesOf, tableOf } from "../client/graphs.js";
import { plainNumber } from "../common/numbers.js";
import { joined, quoted, raw, sql } from "../client/query.js";
import { isNumeric, NODE_COLUMNS, nodesIn, table } from "../common/table.js";

const FILTER_HELP =
  "A filter is text that the cell contains, NULL, or a comparison such as >= 100, = abc or < 2024-03-01.";

// A number matches as it is shown, and a sum's last binary digit decides nothing.
function numberCondition(column, sign, number) {
  const decimals = number.split(".")[1]?.length ?? 0;
  const places = sign === "=" && decimals >= 2 ? decimals : Math.max(decimals, 9);
  return sql`${/e/i.test(number) ? column : sql`round(${column}, ${raw(String(places))})`} ${raw(sign)} ${raw(number)}`;
}

// `nodeName` is SQL for the name that the cell shows beside its id, if it has one.
function condition(column, name, type, typed, nodeName) {
  if (/^(NOT )?NULL$/.test(typed)) return sql`${column} IS ${raw(typed)}`;
  const [, sign, value] = typed.match(/^(<=|>=|!=|<>|<|>|=)?\s*(.*)$/s);
  if (isNumeric(type)) {
    const number = value.replace(/,(?=\d{3}(\D|$))/g, "");
    if (/^nan$/i.test(number)) return sql`isnan(${column})`;
    if (!/^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(number))
      throw new Error(`${name} holds numbers; filter it by one, such as >= 1,200.50.`);
    return type === "integer"
      ? sql`${column} ${raw(sign ?? "=")} ${raw(number)}`
      : numberCondition(column, sign ?? "=", number);
  }
  if (!sign)
    return sql`contains(lower(${nodeName ? sql`concat(${column}, ' ', ${nodeName})` : sql`${column}::VARCHAR`}), lower(${value}))`;
  if (sign === "=" && nodeName) return sql`${value} IN (${column}::VARCHAR, ${nodeName})`;
  if (type !== "time") return sql`${column}::VARCHAR ${raw(sign)} ${value}`;
  if (!/^\d{4}(-\d\d){0,2}( [\d:.]+)?$/.test(value))
    throw new Error(`${name} holds times; compare it with one like 2024, 2024-03 or 2024-03-01.`);
  return sql`left(${column}::VARCHAR, ${raw(String(value.length))}) ${raw(sign)} ${value}`; // a year, a month or a day counts whole
}

export const MOST_HELD = 10000;

// The `held` rows of an answer that was asked for one more than `most`.
export const heldRows = (found, most = MOST_HELD) => ({
  ...found,
  rows: found.rows.slice(0, most),
  isWhole: found.rows.length <= most,
});

export class Grid {
  // `key` begins its names in the address. `held` are the first rows, where the query has run already; `isWhole`
  // says that they are all. If it `isFinal`, the query must not run again.
  constructor(query, { graph, key = "", pageRows = 50, held = null, isFinal = false }) {
    Object.assign(this, { query, graph, key, pageRows, held, isFinal });
    const { given } = currentAddress();
    this.sort = Number.parseInt(given.get(`${key}sort`)) || 0; // a column from 1, and below 0 for falling
    this.page = Math.max(Number.parseInt(given.get(`${key}page`)) || 1, 1);
    this.filters = new Map(
      given.getAll(`${key}filter`).map((one) => [Number.parseInt(one) - 1, one.replace(/^\d+:/, "")]),
    );
    [this.body, this.progress, this.shownSql] = [el("div"), el("div"), el("div", { className: "sql" })];
    this.count = el("span", { role: "status" });
    const turn = (by) => guarded(() => this.change({ page: this.page + by }));
    [this.back, this.forward] = [button("Previous", turn(-1)), button("Next", turn(1))];
    const downloads = ["CSV", "xlsx"].map((format) =>
      button(
        `Download ${format}`,
        guarded(() => this.download(format)),
      ),
    );
    this.element = el(
      "div",
      {},
      this.progress,
      this.body,
      row(this.back, this.forward, this.count, !isFinal && downloads, this.shownSql),
    );
  }

  get isPlain() {
    return !this.sort && !this.filters.size;
  }

  // SQL for the name of the node in a column of the rows `found`.
  nameIn(at) {
    const {
      graph,
      shape: { columns, types },
    } = this;
    const name = columns[at];
    if (
      !graph?.name_column ||
      !NODE_COLUMNS.has(name) ||
      name === "members" ||
      types[at] !== "text" ||
      columns.indexOf(name) !== columns.lastIndexOf(name)
    )
      return null;
    return sql`(SELECT any_value(n.${nameOf(graph)}) FROM ${tableOf(graph, "nodes")} n WHERE n.node = found.${quoted(name)}::VARCHAR)`;
  }

  // With its filters and, if `sorted`, its order. Further columns settle ties, so that no row is on two pages.
  chosen(sorted, withNames = false) {
    if (this.isPlain && !withNames) return this.query;
    const { columns, types } = this.shape;
    const names = columns.flatMap((name, at) =>
      withNames && this.nameIn(at) ? [sql`${this.nameIn(at)} AS ${quoted(`${name}_name`)}`] : [],
    );
    const rows = sql`${names.length ? sql`SELECT *, ${joined(names, ", ")}\n` : raw("")}FROM (${this.query}\n) found`;
    const column = (at) =>
      columns.filter((name) => name.toLowerCase() === columns[at].toLowerCase()).length > 1
        ? raw(`#${at + 1}`)
        : quoted(columns[at]);
    const conditions = [...this.filters]
      .filter(([at]) => at in columns)
      .map(([at, typed]) => condition(column(at), columns[at], types[at], typed, this.nameIn(at)));
    const where = conditions.length ? sql`\nWHERE ${joined(conditions, " AND ")}` : raw("");
    const first = Math.abs(this.sort) - 1;
    if (!sorted || !(first in columns)) return sql`${rows}${where}`;
    const others = [...columns.keys()].filter((at) => at !== first || this.nameIn(at)).map(column);
    const order = [
      sql`${this.nameIn(first) ? sql`coalesce(${this.nameIn(first)}, ${column(first)}::VARCHAR)` : column(first)} ${raw(this.sort < 0 ? "DESC" : "ASC")} NULLS LAST`,
      ...others,
    ];
    return sql`${rows}${where}\nORDER BY ${joined(order, ", ")}`;
  }

  async fetch() {
    const start = (this.page - 1) * this.pageRows;
    const { held, progress } = this;
    if (held && this.isPlain && (held.isWhole || this.isFinal || start + this.pageRows <= held.rows.length)) {
      return {
        ...held,
        rows: held.rows.slice(start, start + this.pageRows),
        total: held.rows.length,
        isCut: !held.isWhole,
      };
    }
    this.shape ??= held ?? (this.isPlain ? null : await read(sql`FROM (${this.query}\n) LIMIT 0`));
    const [found, count] = await Promise.all([
      read(sql`FROM (${this.chosen(true)}\n) LIMIT ${raw(`${this.pageRows} OFFSET ${start}`)}`, {
        progress: held && progress,
      }),
      read(sql`SELECT count(*) FROM (${this.chosen(false)}\n)`),
    ]);
    return { ...found, total: Number(count.rows[0][0]) };
  }

  async show() {
    if (this.isFinal) [this.sort, this.filters] = [0, new Map()];
    const turn = (this.turn = Symbol());
    const found = await this.fetch();
    const names = await namesOf(this.graph, nodesIn(found)).catch(() => null); // rows are of use without names
    if (turn !== this.turn) return this;
    this.shape ??= found;
    const focused = this.body.contains(document.activeElement) && document.activeElement.ariaLabel;
    const heading = this.isFinal ? undefined : (cell, at) => this.heading(cell, at);
    fill(this.body, table(found, { names, nodeHref: nodeHref(this.graph), heading }));
    if (focused) [...this.body.querySelectorAll("[aria-label]")].find((one) => one.ariaLabel === focused)?.focus();
    const start = (this.page - 1) * this.pageRows;
    const range = `Rows ${plainNumber(start + 1)} to ${plainNumber(start + found.rows.length)} of ${found.isCut ? "over " : ""}${plainNumber(found.total)}`;
    this.count.textContent = found.rows.length ? range : "No rows";
    this.back.disabled = this.page === 1;
    this.forward.disabled = start + this.pageRows >= found.total && (!found.isCut || this.isFinal);
    fill(this.shownSql, sqlShown(this.chosen(true).shown));
    return this;
  }

  heading(cell, at) {
    const name = cell.textContent;
    const isSorted = Math.abs(this.sort) === at + 1;
    const sort = isSorted ? -this.sort : isNumeric(this.shape.types[at]) ? -(at + 1) : at + 1;
    if (isSorted) cell.ariaSort = this.sort < 0 ? "descending" : "ascending";
    const filter = el("input", {
      size: 1,
      placeholder: "filter",
      title: FILTER_HELP,
      value: this.filters.get(at) ?? "",
      "aria-label": `Filter ${name}`,
    });
    filter.onchange = guarded(() => {
      const filters = new Map([...this.filters, [at, filter.value.trim()]]);
      return this.change({ page: 1, filters: new Map([...filters].filter(([, typed]) => typed)) });
    });
    fill(
      cell,
      button(
        name,
        guarded(() => this.change({ sort, page: 1 })),
        { "aria-label": `Sort by ${name}` },
      ),
      filter,
    );
  }

  async change(changes) {
    const before = { sort: this.sort, page: this.page, filters: this.filters };
    try {
      await Object.assign(this, changes).show();
    } catch (error) {
      Object.assign(this, before);
      throw error;
    }
    const { key, sort, page, filters } = this;
    remember(this.element, {
      [`${key}sort`]: sort || null,
      [`${key}page`]: page > 1 && page,
      [`${key}filter`]: [...filters].map(([at, typed]) => `${at + 1}:${typed}`),
    });
  }

  async download(format) {
    const body = { ...this.chosen(true, true).request, read_only: true };
    const response = await followed(this.progress, `sql?format=${format === "CSV" ? "spreadsheet" : "xlsx"}`, body);
    saveBlob(await response.blob(), `${currentAddress().path.at(-1)}_${this.key}rows.${format.toLowerCase()}`);
  }
}
