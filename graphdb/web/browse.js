// The pages that list things: graphs with their charts, tables and jobs.

const link = (text, ...path) => el("a", { href: `#${path.map(encodeURIComponent).join("/")}` }, text);
const linked = ({ columns, rows }, page) => table(columns, rows.map(([name, ...rest]) => [link(name, page, name), ...rest]));
const nothingYet = (what) => el("p", {}, `There are no ${what} yet. `, link("Upload a file", "upload"), " to make a graph.");

async function graphsPage(page, graph, snapshot) {
  page.append(el("h1", {}, graph ?? "Graphs"));
  if (!graph) {
    const graphs = await api("GET", "graphs?format=columns");
    return page.append(graphs.rows.length ? linked(graphs, "graphs") : nothingYet("graphs"));
  }
  const route = `graphs/${encodeURIComponent(graph)}`;
  const { columns, rows } = await api("GET", `${route}?format=columns`);
  const at = columns.indexOf("snapshot");
  for (const row of rows) row[at] = link(row[at], "graphs", graph, row[at]);
  const waiting = note("Drawing the charts…");
  page.append(el("details", {}, el("summary", {}, `Snapshots: ${rows.length}`), table(columns, rows)), waiting);
  const chosen = snapshot ? `?snapshot=${encodeURIComponent(snapshot)}` : "";
  await showCharts(page, await api("GET", `${route}/charts${chosen}`).finally(() => waiting.remove()));
}

async function tablesPage(page, name) {
  if (name) return sqlPage(page, `FROM ${quoted(name)}`);
  const tables = await rowsOf(`
    SELECT table_name AS "table", string_agg(column_name, ', ' ORDER BY column_index) AS columns FROM duckdb_columns()
    WHERE NOT internal AND schema_name = 'main' GROUP BY 1 ORDER BY starts_with(table_name, 'graphdb_'), 1`);
  page.append(el("h1", {}, "Tables"), linked(tables, "tables"));
}

async function jobsPage(page, name) {
  page.append(el("h1", {}, name ?? "Jobs"));
  if (!name) {
    const jobs = await api("GET", "jobs?format=columns");
    return page.append(jobs.rows.length ? linked(jobs, "jobs") : note("There are no jobs yet. Add one with `graphdb jobs add`."));
  }
  const route = `jobs/${encodeURIComponent(name)}`;
  const { attempts, ...job } = await api("GET", route);
  const progress = el("div");
  const act = (text, action) => button(text, guarded(() => followed(progress, `${route}/${action}`).then(showPage)));
  const columns = ["started_at", "attempt", "status", "error", "log"];
  const history = attempts.map((one) => columns.map((key) => (key === "log" ? (one.log ?? []).join("\n") : (one[key] ?? ""))));
  page.append(
    note(`${job.cron} in ${job.timezone}; ${job.paused ? "paused" : `next due at ${job.next_run_at} UTC`}.`),
    el("pre", {}, job.steps.map((step) => JSON.stringify(step)).join("\n")),
    el("div", { className: "row" }, act("Run now", "run"), job.paused ? act("Resume", "resume") : act("Pause", "pause")),
    progress,
    history.length ? table(columns, history) : note("It has not run yet. Press Run now to try it."),
  );
}
