// The pages that list things: graphs with their findings, tables and jobs.

import { href, link, nodeHref } from "../client/address.js";
import { api, followed, guarded, read } from "../client/api.js";
import { showCharts } from "../common/charts.js";
import { button, el, field, folded, note, row, select, sqlShown } from "../common/dom.js";
import { firstSteps, graphIn, graphNamed } from "../client/graphs.js";
import { Grid } from "./grid.js";
import { quoted, sql } from "../client/query.js";
import { table } from "../common/table.js";

const TABLES = sql`SELECT table_name AS "table", string_agg(column_name, ', ' ORDER BY column_index) AS columns FROM duckdb_columns()
  WHERE NOT internal AND schema_name = 'main' GROUP BY 1 ORDER BY starts_with(table_name, 'graphdb_'), 1`;

// With the first column as links.
const linked = (found, page) =>
  table(
    { ...found, rows: found.rows.map(([name, ...rest]) => [link(name, [page, name]), ...rest]) },
    { nullText: "–" },
  );

export async function graphsPage(page, { outline, path: [name, snapshot] }) {
  page.append(el("h1", {}, name ?? "Graphs"));
  if (!name)
    return page.append(
      outline.graphs.length ? linked(await api("GET", "graphs?format=typed"), "graphs") : firstSteps(outline),
    );
  const graph = graphNamed(outline, name);
  const route = `graphs/${encodeURIComponent(name)}`;
  const onchange = ({ target }) => (location.hash = href(["graphs", name, target.value]));
  const choice =
    graph.snapshots.length > 1 &&
    field("Snapshot", select(graph.snapshots, { value: snapshot ?? graph.snapshots.at(-1), onchange }));
  const tables = Object.keys(graph.tables).map((kind) => link(kind, ["tables", `${graph.graph}_${kind}`]));
  const waiting = note("Drawing the charts…");
  page.append(
    row(choice, "Tables:", tables),
    folded("Sizes of the snapshots", table(await api("GET", `${route}?format=typed`))),
    waiting,
  );
  const content = await api(
    "GET",
    `${route}/charts${snapshot ? `?snapshot=${encodeURIComponent(snapshot)}` : ""}`,
  ).finally(() => waiting.remove());
  await showCharts(page, content, nodeHref(graph));
}

export async function tablesPage(page, { outline, path: [name] }) {
  page.append(el("h1", {}, name ?? "Tables"));
  if (!name) return page.append(linked(await read(TABLES), "tables"), sqlShown(TABLES.shown));
  const query = sql`FROM ${quoted(name)}`;
  page.append(
    row(link("Open as SQL", ["sql"], { q: query.shown })),
    (await new Grid(query, { graph: graphIn(outline, name) }).show()).element,
  );
}

export async function jobsPage(page, { outline, path: [name] }) {
  page.append(el("h1", {}, name ?? "Jobs"));
  if (!name) {
    const jobs = await api("GET", "jobs?format=typed");
    return page.append(
      jobs.rows.length ? linked(jobs, "jobs") : note("There are no jobs yet. Add one with `graphdb jobs add`."),
    );
  }
  const route = `jobs/${encodeURIComponent(name)}`;
  const { attempts, ...job } = await api("GET", route);
  const progress = el("div");
  const act = (text, action) =>
    button(
      text,
      guarded(() => followed(progress, `${route}/${action}`).then(() => dispatchEvent(new Event("hashchange")))),
    );
  const columns = ["started_at", "attempt", "status", "error", "log"];
  const rows = attempts.map((one) =>
    columns.map((key) => (key === "log" ? (one.log ?? []).join("\n") : (one[key] ?? ""))),
  );
  page.append(
    note(`${job.cron} in ${job.timezone}; ${job.paused ? "paused" : `next due at ${job.next_run_at} UTC`}.`),
    el("pre", {}, job.steps.map((step) => JSON.stringify(step)).join("\n")),
    row(outline.may_write && [act("Run now", "run"), job.paused ? act("Resume", "resume") : act("Pause", "pause")]),
    progress,
    rows.length ? table({ columns, types: ["time", "integer"], rows }) : note("It has not run yet."),
  );
}
