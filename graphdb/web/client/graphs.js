// What the pages share about graphs. A graph is an entry of GET /v1/outline.

import { link } from "./address.js";
import { read } from "./api.js";
import { el, note } from "../common/dom.js";
import { among, quoted, raw, sql } from "./query.js";

export const tableOf = (graph, kind) => raw(graph.relations[kind]);
export const nameOf = (graph) =>
  graph.name_column ? sql`${quoted(graph.name_column)}::VARCHAR` : raw("NULL::VARCHAR");
export const timeline = (graph) => sql`(SELECT snapshot, position FROM graphdb_snapshots WHERE graph = ${graph.graph})`;
export const described = (result) =>
  `${result.table}${result.arguments && ` (${result.arguments})`}${result.is_stale ? ", out of date" : ""}`;
export const isNumberType = (type) => /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\))$/.test(type);
export const holdsMembers = (result) => "community" in result.columns && "node" in result.columns;
export const eventsOf = (graph, members) =>
  graph.results.find((one) => one.procedure === "community_events" && `${one.table}_members` === members);

// The edges of all snapshots, with each record counted once, so that their amounts may be added up.
export const summable = (graph) => tableOf(graph, "summable");

export function graphNamed({ graphs }, name) {
  const found = graphs.find((one) => one.graph.toLowerCase() === name?.toLowerCase());
  if (!found) throw new Error(`There is no graph ${name ?? "in this address"}; choose one on the page Graphs.`);
  return found;
}

// The graph that a query or a table's name is about, if that is clear.
export function graphIn({ graphs }, text) {
  const words = text.toLowerCase().match(/[\p{L}\p{N}_]+/gu) ?? [];
  const isAbout = (graph, word) =>
    `${word}_`.startsWith(`${graph.graph.toLowerCase()}_`) ||
    graph.results.some((one) => one.table.toLowerCase() === word);
  const longestFirst = [...graphs].sort((a, b) => b.graph.length - a.graph.length);
  const found = new Set(words.map((word) => longestFirst.find((graph) => isAbout(graph, word))).filter(Boolean));
  return found.size === 1 ? [...found][0] : graphs.length === 1 ? graphs[0] : null;
}

export async function namesOf(graph, ids) {
  if (!graph?.name_column || !ids.length) return new Map();
  const query = sql`SELECT node, ${nameOf(graph)} AS shown FROM ${tableOf(graph, "nodes")} WHERE node IN ${among(ids)} AND shown <> ''`;
  return new Map((await read(query)).rows);
}

export function firstSteps({ may_write }) {
  const steps = [
    [link("Upload a file", ["upload"]), " with a row for each payment, message or paper."],
    ["Find a node with the box at the top, or ", link("run a procedure", ["procedures"]), " such as pagerank."],
    ["Open the graph for its findings and charts."],
  ];
  const rest = may_write
    ? "Or run `graphdb demo` on the server's machine, which loads some networks to try."
    : "Your token may only read, so someone with a write token must load the first graph.";
  return el(
    "section",
    {},
    el("h2", {}, "This database has no graph yet"),
    el(
      "ol",
      {},
      steps.map((step) => el("li", {}, step)),
    ),
    note(rest),
  );
}
