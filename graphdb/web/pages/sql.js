// The SQL page.

import { link, remember } from "../client/address.js";
import { api, followed, guarded, read, typedAnswer } from "../client/api.js";
import { caution, el, fill, note, row, select } from "../common/dom.js";
import { sqlEditor, tokensOf } from "./editor.js";
import { graphIn } from "../client/graphs.js";
import { Grid, heldRows, MOST_HELD } from "./grid.js";
import { quoted, raw, sql } from "../client/query.js";
import { hasEdges } from "../common/table.js";

const MOST_REMEMBERED = 50;
const NAMES = sql`SELECT DISTINCT unnest([table_name, column_name]) AS name FROM duckdb_columns() WHERE NOT internal ORDER BY starts_with(name, 'graphdb_'), name`;

const earlierQueries = () => JSON.parse(localStorage.queries ?? "[]");
export const forgetQueries = () => localStorage.removeItem("queries");

function keep(query) {
  if (query.length < 20000)
    localStorage.queries = JSON.stringify([...new Set([query, ...earlierQueries()])].slice(0, MOST_REMEMBERED));
}

// The text of a single query, which may stand in brackets and run again. Null for any other SQL.
function asSubquery(text) {
  const tokens = tokensOf(text);
  while (tokens.length && (/^(;|\s+)$/.test(tokens.at(-1).text) || tokens.at(-1).kind === "comment")) tokens.pop();
  const words = tokens.filter(({ kind }) => kind === "word").map((token) => token.text.toUpperCase());
  const reads =
    /^(SELECT|FROM|WITH|VALUES|TABLE|DESCRIBE|SUMMARIZE|PIVOT|UNPIVOT)$/.test(words[0]) &&
    !words.some((word) => /^(INSERT|UPDATE|DELETE|MERGE)$/.test(word));
  return reads && !tokens.some((token) => token.text === ";") ? tokens.map((token) => token.text).join("") : null;
}

async function answerTo(text, found, outline) {
  if (!found.columns.length || found.columns.join() === "Success") return [found.notes.map(note), note("Done.")];
  const [subquery, graph] = [asSubquery(text), graphIn(outline, text)];
  const held = heldRows(found);
  const grid = await new Grid(raw(subquery ?? text), { graph, held, isFinal: !subquery }).show();
  const canDraw = subquery && hasEdges(found);
  return [
    found.notes.map(note),
    canDraw && row(link("Draw these edges", graph ? ["explore", graph.graph] : ["explore"], { query: subquery })),
    grid.element,
    !subquery && note("To sort, filter or download rows, run their query alone, since it then runs again."),
  ];
}

// A menu whose choices put a query into the editor.
function menu(label, editor, choices) {
  const made = select(
    [["", `${label}…`], ...choices.map(([query, text]) => [query, text.replace(/\s+/g, " ").slice(0, 90)])],
    { disabled: !choices.length },
  );
  made.ariaLabel = label;
  made.onchange = () => made.value && editor.set(made.value);
  return made;
}

export async function sqlPage(page, { outline, given }) {
  const [procedures, names] = await Promise.all([api("GET", "procedures"), read(NAMES)]);
  const editor = sqlEditor(
    Object.keys(procedures),
    names.rows.map(([name]) => (/^[a-z_]\w*$/i.test(name) ? name : quoted(name).shown)),
  );
  const [output, progress, history, examples] = [el("div"), el("div"), el("span"), el("span")];
  const start = el("button", { className: "main" }, "Run");
  const showHistory = () =>
    fill(
      history,
      menu(
        "History",
        editor,
        earlierQueries().map((query) => [query, query]),
      ),
    );
  const showExamples = async (graph) => {
    const found = await api("GET", `examples?graph=${encodeURIComponent(graph)}`);
    fill(
      examples,
      menu(
        "Examples",
        editor,
        found.map(({ question, query }) => [query, question]),
      ),
    );
  };
  async function show(text, ask) {
    start.disabled = true;
    fill(output);
    fill(output, await answerTo(text, await ask().finally(() => (start.disabled = false)), outline));
  }
  const run = guarded(async () => {
    const query = editor.area.value;
    if (start.disabled || !query.trim()) return;
    remember(page, { q: query, sort: null, page: null, filter: null });
    keep(query);
    showHistory();
    await show(query, async () =>
      typedAnswer(await followed(progress, "sql?format=typed", { query, first: MOST_HELD + 1 })),
    );
  });
  editor.area.addEventListener(
    "keydown",
    (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run(event),
  );
  const graphs = outline.graphs.map((one) => one.graph);
  const about = select(graphs, {
    ariaLabel: "Graph of the examples",
    onchange: guarded(() => showExamples(about.value)),
  });
  const tools = row(
    start,
    history,
    examples,
    graphs.length > 1 && ["of", about],
    el("small", {}, "Ctrl+Enter runs. Tab completes a name."),
  );
  showHistory();
  if (graphs.length) await showExamples(graphs[0]);
  page.append(el("h1", {}, "SQL"), el("form", { onsubmit: run }, editor.element, tools), progress, output);
  const linked = given.get("q");
  editor.set(linked ?? "");
  editor.area.focus();
  if (!linked) return;
  if (!asSubquery(linked))
    return fill(
      output,
      caution("This SQL came with the address and may write, so it has not run. Read it, and press Run."),
    );
  await show(linked, () => read(raw(linked), { first: MOST_HELD + 1, progress }));
}
