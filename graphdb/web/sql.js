// The SQL page: an editor with completion, and pages of rows.

const PAGE_ROWS = 50;
const MOST_ROWS = 10000;
const KEYWORDS = "SELECT FROM WHERE GROUP ORDER LIMIT JOIN USING HAVING QUALIFY DISTINCT CALL CREATE DESCRIBE".split(" ");

function paged({ columns, rows }) {
  const [body, count] = [el("div"), el("span", { role: "status" })];
  const [back, forward] = [button("Previous", () => turn(-PAGE_ROWS)), button("Next", () => turn(PAGE_ROWS))];
  const total = Math.min(rows.length, MOST_ROWS);
  let first = 0;
  function turn(by) {
    first += by;
    const last = Math.min(first + PAGE_ROWS, total);
    body.replaceChildren(table(columns, rows.slice(first, last)));
    count.textContent = total ? `Rows ${first + 1} to ${last} of ${total.toLocaleString()}` : "No rows";
    if (rows.length > total) count.append("; download for the rest");
    [back.disabled, forward.disabled] = [!first, last === total];
  }
  turn(0);
  return el("div", {}, el("div", { className: "row" }, back, forward, count), body);
}

// Tab takes the marked word and the arrows move the mark, but only while words are on offer.
function completions(editor, words) {
  const list = el("p", { className: "completions", role: "listbox", "aria-label": "Completions" });
  let [offered, marked, typed] = [[], 0, ""];
  function offer(choices, mark = 0) {
    [offered, marked] = [choices, mark];
    const option = (word, i) => el("span", { role: "option", "aria-selected": i === marked, onclick: () => take(word) }, word);
    list.replaceChildren(...offered.map(option));
  }
  function take(word) {
    editor.setRangeText(word, editor.selectionStart - typed.length, editor.selectionStart, "end");
    editor.focus();
    offer([]);
  }
  editor.addEventListener("input", () => {
    typed = editor.value.slice(0, editor.selectionStart).match(/\w*$/)[0].toLowerCase();
    offer(typed ? words.filter((word) => word.length > typed.length && word.toLowerCase().startsWith(typed)).slice(0, 8) : []);
  });
  editor.addEventListener("click", () => offer([]));
  editor.addEventListener("keydown", (event) => {
    const move = { ArrowDown: 1, ArrowUp: offered.length - 1 }[event.key];
    if (!offered.length) return;
    if (event.key === "Tab" && !event.shiftKey) take(offered[marked]);
    else if (move !== undefined) offer(offered, (marked + move) % offered.length);
    else return offer([]);
    event.preventDefault();
  });
  return list;
}

async function download(place, query) {
  const response = await followed(place, "sql?format=spreadsheet", { query, read_only: true }).catch((error) => {
    throw error.status === 403 ? new Error("A download runs the SQL again, so it must change nothing; run the query alone.") : error;
  });
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: "rows.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function sqlPage(page, given) {
  const editor = el("textarea", { rows: 7, spellcheck: false, "aria-label": "SQL", value: given ?? sessionStorage.sql ?? "" });
  const [output, progress, words] = [el("div"), el("div"), [...KEYWORDS]];
  const start = el("button", { type: "submit" }, "Run");
  const run = guarded(async () => {
    if (start.disabled) return;
    const query = (sessionStorage.sql = editor.value);
    start.disabled = true;
    output.replaceChildren();
    const response = await followed(progress, "sql?format=columns", { query, first: MOST_ROWS + 1 }).finally(() => (start.disabled = false));
    const [answer, notes] = [await parsed(response), JSON.parse(response.headers.get("X-Graphdb-Notes"))];
    const save = button("Download CSV", guarded(() => download(progress, query)));
    output.replaceChildren(...notes.map(note), ...(answer.columns.length ? [save, paged(answer)] : [note("Done.")]));
  });
  editor.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run(event));
  const hint = el("small", {}, "Ctrl+Enter runs. Tab completes a name.");
  const form = el("form", { onsubmit: run }, editor, completions(editor, words), el("div", { className: "row" }, start, hint));
  const names = await rowsOf(`SELECT DISTINCT unnest([table_name, column_name]) AS name FROM duckdb_columns() WHERE NOT internal
    ORDER BY starts_with(name, 'graphdb_'), name`);
  words.push(...Object.keys(await api("GET", "procedures")), ...names.rows.map(([name]) => quoted(name)));
  page.append(el("h1", {}, "SQL"), form, progress, output);
  editor.focus();
  if (given) await run();
}
