// A node's page.

import { href, link } from "../client/address.js";
import { guarded, read } from "../client/api.js";
import { plot, plotPlace } from "../common/charts.js";
import { button, caution, el, fill, note, row, sqlShown } from "../common/dom.js";
import { findNodes, suggestAsTyped } from "./find.js";
import {
  described,
  eventsOf,
  graphNamed,
  holdsMembers,
  isNumberType,
  summable,
  tableOf,
  timeline,
} from "../client/graphs.js";
import { Grid } from "./grid.js";
import { plainNumber } from "../common/numbers.js";
import { quoted, raw, sql } from "../client/query.js";
import { PALETTE } from "../pictures/scales.js";
import { asObjects, isNumeric, table } from "../common/table.js";

// Each fills itself when its rows come, and one that fails stops no other.
async function panel(parent, title, make) {
  const body = el("div", {}, note("Loading…"));
  const section = el("section", { "aria-label": title }, el("h2", {}, title), body);
  parent.append(section);
  await make(body).catch((error) => fill(body, caution(error.message)));
}

// Plotly reads tags in its labels.
const asLabel = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");

async function showThroughTime(body, query, traces, yaxis) {
  const found = await read(query);
  const [rows, place] = [asObjects(found), plotPlace("Through time")];
  if (!rows.length) return fill(body, note("It has no rows here."), sqlShown(query.shown));
  const figures = rows.length > 3 ? el("details", {}, el("summary", {}, "Figures"), table(found)) : table(found);
  fill(body, rows.length > 1 && place, figures, sqlShown(query.shown));
  if (rows.length < 2) return;
  const x = rows.map((one) => asLabel(one.snapshot));
  const data = traces.map(({ name, ...style }) => ({
    name,
    x,
    y: rows.map((one) => Number(one[name] ?? NaN)),
    ...style,
  }));
  const margin = { t: 10, r: 10, b: 30, l: 30 };
  const axes = { xaxis: { type: "category", automargin: true }, yaxis: { automargin: true, ...yaxis } };
  await plot(place, {
    data,
    layout: { height: 240, margin, colorway: PALETTE, legend: { orientation: "h", y: 1.2 }, ...axes },
  });
}

// Records hold names as they were spelled.
function recordsOf(graph, id) {
  const spellings = graph.tables.merged
    ? sql`(SELECT list(spelling) FROM ${tableOf(graph, "merged")} WHERE node = ${id}) || [${id}]`
    : sql`[${id}]`;
  const ends = graph.tables.merged
    ? sql`list_has_any([source, target], ${spellings})`
    : sql`source = ${id} OR target = ${id}`;
  return sql`FROM ${tableOf(graph, "records")} WHERE ${"members" in graph.tables.records ? sql`list_has_any(members, ${spellings})` : ends}`;
}

function activity(graph, id) {
  const records = graph.tables.records ?? {};
  const measure = raw(graph.weighted ? "weight" : "count");
  const sum = (only) => sql`coalesce(sum(${measure}) FILTER (${only}), 0)`;
  const own = sql`(FROM ${tableOf(graph, "edges")} WHERE source = ${id} OR target = ${id})`;
  const from = sql`FROM ${timeline(graph)} LEFT JOIN ${own} USING (snapshot) GROUP BY snapshot, position ORDER BY position`;
  if (graph.directed) {
    const [into, out] = graph.weighted ? ["received", "paid"] : ["in", "out"];
    const query = sql`SELECT snapshot, ${sum(sql`target = ${id}`)} AS ${quoted(into)}, ${sum(sql`source = ${id}`)} AS ${quoted(out)}\n${from}`;
    return ["In and out by period", query, [into, out]];
  }
  if (!("members" in records))
    return ["Partners by period", sql`SELECT snapshot, count(source) AS partners\n${from}`, ["partners"]];
  const within =
    "snapshot" in records
      ? "r.snapshot = s.snapshot"
      : "time" in records
        ? "s.starts_at IS NULL OR (r.time >= s.starts_at AND r.time < s.ends_at)"
        : "true";
  const query = sql`SELECT s.snapshot, count(${raw("group_id" in records ? "DISTINCT r.group_id" : "r.members")}) AS papers
    FROM graphdb_snapshots s LEFT JOIN (${recordsOf(graph, id)}) r ON ${raw(within)}
    WHERE s.graph = ${graph.graph} GROUP BY s.snapshot, s.position ORDER BY s.position`;
  return ["Papers by period", query, ["papers"]];
}

function partners(graph, id) {
  const sum = (end) => sql`round(coalesce(sum(weight) FILTER (${raw(end)} = ${id}), 0), 8)`;
  let amounts = sql`sum(weight) AS weight`;
  if (graph.directed)
    amounts = sql`${sum("target")} AS ${raw(graph.weighted ? "received" : '"in"')}, ${sum("source")} AS ${raw(graph.weighted ? "paid" : "out")}`;
  return sql`SELECT if(source = ${id}, target, source) AS partner, ${amounts}, sum(count) AS records
    FROM ${summable(graph)} WHERE source = ${id} OR target = ${id} GROUP BY 1 ORDER BY sum(abs(weight)) DESC, 1`;
}

function scores(graph, id, result, column) {
  const [saved, value] = [quoted(result.table), quoted(column)];
  return sql`SELECT snapshot, own.${value}, 1 + count(*) FILTER (other.${value} > own.${value}) AS rank, count(*) AS "of"
    FROM (SELECT snapshot, max(${value}) AS ${value} FROM ${saved} WHERE node = ${id} GROUP BY 1) own JOIN ${saved} other USING (snapshot)
    LEFT JOIN ${timeline(graph)} USING (snapshot) WHERE own.${value} IS NOT NULL GROUP BY snapshot, position, own.${value} ORDER BY position`;
}

async function showCommunities(body, graph, id, result) {
  const [members, events] = [quoted(result.table), eventsOf(graph, result.table)];
  const happened = (snapshot, community) =>
    sql`coalesce((SELECT string_agg(DISTINCT event, ', ' ORDER BY event) FROM ${quoted(events.table)} e
      WHERE e.${raw(snapshot)} = m.snapshot AND e.${raw(community)} = m.community), '')`;
  const story = events
    ? sql`,\n${happened("snapshot", "community")} AS "came by",\n${happened("previous_snapshot", "previous_community")} AS "then"`
    : raw("");
  const query = sql`SELECT snapshot, community, (SELECT count(*) FROM ${members} o WHERE (o.snapshot, o.community) = (m.snapshot, m.community)) AS size${story}
    FROM ${members} m LEFT JOIN ${timeline(graph)} USING (snapshot) WHERE node = ${id} ORDER BY position, size DESC, community LIMIT 200`;
  const found = await read(query);
  for (const one of found.rows)
    one[1] = link(`community ${one[1]}`, ["explore", graph.graph], {
      members: result.table,
      snapshot: one[0],
      community: one[1],
    });
  found.types[1] = "text";
  const shown = found.rows.length ? table(found) : note("It is in none.");
  fill(body, shown, found.rows.length === 200 && note("These are the first 200."), sqlShown(query.shown));
}

function questions(graph, id) {
  const go = (given) => (location.hash = href(["explore", graph.graph], { node: id, ...given }));
  const other = el("input", {
    required: true,
    list: "others",
    autocomplete: "off",
    placeholder: "another id or name",
    "aria-label": "The other node",
  });
  const offered = el("datalist", { id: "others" });
  suggestAsTyped(
    other,
    async () => [graph],
    (found) =>
      fill(
        offered,
        found.map(({ node, name }) => el("option", { value: node }, name)),
      ),
  );
  const onsubmit = guarded(async () => {
    const found = await findNodes([graph], other.value, 2);
    const isWhole = (one) =>
      [one.node, one.name].some((text) => text?.toLowerCase() === other.value.trim().toLowerCase());
    const meant =
      found.find((one) => one.node === other.value) ??
      (found.length === 1 || found.filter(isWhole).length === 1 ? found[0] : null);
    if (!meant)
      throw new Error(
        `${found.length ? "Several nodes are" : "No node is"} like “${other.value}”; choose one from the list as you type.`,
      );
    go({ ask: "link", to: meant.node });
  });
  const canTrace = graph.directed && "time" in (graph.tables.records ?? {});
  return row(
    button("Explore", () => go({}), { className: "main" }),
    button("Why this rank?", () => go({ ask: "rank" })),
    canTrace && button("Where did it go?", () => go({ ask: "funds" })),
    el("form", { className: "row", onsubmit }, el("button", {}, "How is it linked to…?"), other, offered),
  );
}

function attributes({ columns, types, rows: [values] }, hidden) {
  const shown = (value, at) =>
    typeof value === "object"
      ? JSON.stringify(value)
      : isNumeric(types[at]) && Math.abs(value) >= 1e4 && typeof value === "number"
        ? plainNumber(value)
        : String(value);
  const entry = (name, at) =>
    !hidden.includes(name) &&
    values[at] !== null &&
    el("div", {}, el("dt", {}, name), el("dd", {}, shown(values[at], at)));
  return el("dl", {}, columns.map(entry));
}

export async function nodePage(page, { outline, path: [graphName, id = ""] }) {
  const graph = graphNamed(outline, graphName);
  const query = sql`FROM ${tableOf(graph, "nodes")} WHERE node = ${id}`;
  const found = await read(query);
  if (!found.rows.length) throw new Error(`${graph.graph} has no node ${id}; find it with the box at the top.`);
  const name = String(asObjects(found)[0][graph.name_column] || id);
  const where = el(
    "p",
    { className: "note" },
    name === id ? "A node of " : `${id}, a node of `,
    link(graph.graph, ["graphs", graph.graph]),
  );
  const panels = el("div", { className: "panels" });
  page.append(
    el("h1", {}, name),
    where,
    attributes(found, ["node", graph.name_column]),
    sqlShown(query.shown),
    questions(graph, id),
    panels,
  );

  const grid = (rows, key) => async (body) =>
    fill(body, (await new Grid(rows, { graph, key, pageRows: 10 }).show()).element);
  const [title, byPeriod, bars] = activity(graph, id);
  const loading = [
    panel(panels, title, (body) =>
      showThroughTime(
        body,
        byPeriod,
        bars.map((one) => ({ name: one, type: "bar" })),
        { rangemode: "tozero" },
      ),
    ),
    panel(panels, "Main partners", grid(partners(graph, id), "partners_")),
  ];
  const scoreOf = (result) => ["score", "probability"].find((column) => isNumberType(result.columns[column] ?? ""));
  const place = (result) => (scoreOf(result) ? 0 : holdsMembers(result) ? 1 : 2);
  const line = [{ name: "rank", mode: "lines+markers" }];
  const ranks = {
    type: "log",
    autorange: "reversed",
    title: { text: "rank" },
    tickvals: [1, 2, 5, 10, 20, 50, 100, 1e3, 1e4, 1e5, 1e6, 1e7],
    tickformat: ",d",
  };
  for (const result of graph.results
    .filter((one) => "node" in one.columns && "snapshot" in one.columns)
    .sort((a, b) => place(a) - place(b))) {
    const score = scoreOf(result);
    if (holdsMembers(result))
      loading.push(
        panel(panels, `Communities: ${described(result)}`, (body) => showCommunities(body, graph, id, result)),
      );
    else if (score)
      loading.push(
        panel(panels, described(result), (body) =>
          showThroughTime(body, scores(graph, id, result, score), line, ranks),
        ),
      );
    else if (!result.part)
      loading.push(
        panel(
          panels,
          described(result),
          grid(sql`SELECT * EXCLUDE node FROM ${quoted(result.table)} WHERE node = ${id}`, `${result.table}_`),
        ),
      );
  }
  if (graph.tables.records) {
    const order = raw("time" in graph.tables.records ? " ORDER BY time DESC, COLUMNS(*)" : "");
    const everyone = sql`(SELECT flatten(list(members)) FROM ${tableOf(graph, "records")} o WHERE o.group_id = own.group_id)`;
    const rows =
      "group_id" in graph.tables.records
        ? sql`SELECT * REPLACE (${everyone} AS members) FROM (${recordsOf(graph, id)}) own`
        : recordsOf(graph, id);
    loading.push(panel(page, "Records", grid(sql`${rows}${order}`, "records_")));
  }
  await Promise.all(loading);
}
