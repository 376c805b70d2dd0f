// Finds nodes by id or name: under the search box, and on a page of their own.

import { href } from "../client/address.js";
import { read } from "../client/api.js";
import { el, fill, note, sqlShown } from "../common/dom.js";
import { nameOf, tableOf } from "../client/graphs.js";
import { joined, raw, sql } from "../client/query.js";
import { asObjects, table } from "../common/table.js";

const [SUGGESTIONS, MOST_FOUND] = [8, 100];

// In any case, and with or without accents. Whole matches come first, and then beginnings.
function findQuery(graphs, text, most) {
  const folded = (value) =>
    sql`replace(replace(replace(strip_accents(lower(${value})), 'ł', 'l'), 'ø', 'o'), 'đ', 'd')`;
  const wanted = folded(text);
  const inGraph = (graph) =>
    sql`SELECT ${graph.graph} AS graph, node, ${nameOf(graph)} AS name FROM ${tableOf(graph, "nodes")}`;
  return sql`SELECT graph, node, name FROM (
    SELECT *, ${folded(raw("node"))} AS a, ${folded(raw("name"))} AS b FROM (${joined(graphs.map(inGraph), "\nUNION ALL ")})
    ) WHERE contains(a, ${wanted}) OR contains(b, ${wanted})
    ORDER BY a = ${wanted} OR b IS NOT DISTINCT FROM ${wanted} DESC, starts_with(a, ${wanted}) OR starts_with(coalesce(b, ''), ${wanted}) DESC,
    coalesce(b, a), node, graph LIMIT ${raw(String(most))}`;
}

const searchable = (graphs) => graphs.filter((graph) => graph.tables.nodes);
const foundLink = ({ graph, node, name }) => el("a", { href: href(["node", graph, node]) }, name || node);

export async function findNodes(graphs, text, most = SUGGESTIONS) {
  return text.trim() && searchable(graphs).length
    ? asObjects(await read(findQuery(searchable(graphs), text.trim(), most)))
    : [];
}

// Calls `show` with what matches the input's text, once the typing pauses.
export function suggestAsTyped(input, graphs, show) {
  let timer;
  input.addEventListener("input", () => {
    const text = input.value;
    clearTimeout(timer);
    timer = setTimeout(async () => {
      const found = await graphs()
        .then((all) => findNodes(all, text))
        .catch(() => []); // Enter shows the error
      if (input.value === text && document.activeElement === input) show(found);
    }, 150);
  });
}

export function wireSearchBox(form, graphs) {
  const [input, list] = [form.querySelector("input"), form.querySelector("ul")];
  const entry = (one) => {
    const found = foundLink(one);
    found.append(el("small", {}, ` ${one.name && one.name !== one.node ? `${one.node} in` : "in"} ${one.graph}`));
    return el("li", {}, found);
  };
  suggestAsTyped(input, graphs, (found) => fill(list, found.map(entry)));
  form.onsubmit = (event) => {
    event.preventDefault();
    input.blur();
    location.hash = href(["find"], { q: input.value.trim() });
  };
  form.onkeydown = (event) => {
    const [stops, move] = [[input, ...list.querySelectorAll("a")], { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (event.key === "Escape") fill(list);
    if (!move) return;
    event.preventDefault();
    stops.at((stops.indexOf(document.activeElement) + move) % stops.length).focus();
  };
  list.onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  form.addEventListener("focusout", (event) => form.contains(event.relatedTarget) || setTimeout(() => fill(list)));
  addEventListener("hashchange", () => fill(list));
}

export async function findPage(page, { outline, given }) {
  const text = given.get("q")?.trim() ?? "";
  page.append(el("h1", {}, `Nodes like “${text}”`));
  const found = await findNodes(outline.graphs, text, MOST_FOUND + 1);
  if (!found.length) return page.append(note("No node's id or name contains this. Try a part of it."));
  if (found.length > MOST_FOUND) page.append(note(`These are the first ${MOST_FOUND}. Type more to narrow them.`));
  const rows = found.slice(0, MOST_FOUND).map((one) => [foundLink(one), one.node, one.graph]);
  page.append(
    table({ columns: ["name", "id", "graph"], rows }),
    sqlShown(findQuery(searchable(outline.graphs), text, MOST_FOUND).shown),
  );
}
