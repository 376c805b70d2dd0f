// What the explorer starts from. A scene has a `title`, and either `members`, a query of the nodes whose edges are
// drawn, or `edges`, a query of the edges themselves. `aside` are further edges, drawn pale.
// `further` and `below` add tables under the picture.

import { link } from "../client/address.js";
import { read } from "../client/api.js";
import { el, note, sqlShown } from "../common/dom.js";
import { eventsOf, summable, tableOf, timeline } from "../client/graphs.js";
import { call, quoted, raw, sql } from "../client/query.js";
import { table } from "../common/table.js";

const [MOST_FLOWS, AUDITED] = [60, 12];

// What each neighbour passes on: its own score, shared out over its edges.
function passedOn(graph, node, { snapshot, weight, damping, undirected }) {
  const own =
    snapshot === "all"
      ? sql`FROM ${summable(graph)} WHERE source <> target`
      : sql`FROM ${tableOf(graph, "edges")} WHERE source <> target AND snapshot = ${snapshot}`;
  const back =
    graph.directed && !undirected
      ? raw("")
      : sql` UNION ALL SELECT * REPLACE (target AS source, source AS target) ${own}`;
  return sql`WITH scores AS (FROM ${call("pagerank", graph.graph, { snapshot, weight, damping, undirected })}),
    pairs AS (SELECT source, target, ${weight ? sql`sum(${quoted(weight)})` : raw("1")} AS weight FROM (SELECT * ${own}${back}) GROUP BY 1, 2),
    shares AS (SELECT *, weight / sum(weight) OVER (PARTITION BY source) AS share FROM pairs)
    SELECT source, target, 100 * ${damping ?? 0.85} * share * score / (SELECT score FROM scores WHERE node = ${node}) AS "% of its score"
    FROM shares JOIN scores ON node = source WHERE target = ${node} ORDER BY 3 DESC, source`;
}

// With the weight and damping of the saved PageRank, so that it explains the rank on the node's page.
function whyThisRank(graph, node, name, given) {
  const saved = graph.results.find(
    (one) => one.procedure === "pagerank" && !one.given.sources && one.given.weight !== "max_degree",
  );
  const { weight, damping, undirected } = saved?.given ?? {};
  const options = {
    snapshot: given.get("snapshot") ?? saved?.snapshots.at(-1) ?? graph.snapshots.at(-1),
    weight,
    damping,
    undirected,
  };
  const audit = call("audit_rank", graph.graph, { target: [node], k: AUDITED, method: "removal", ...options });
  const passed = passedOn(graph, node, options);
  return {
    title: `Why does ${name} rank where it does?`,
    about: `Without a grey edge its ${weight ? "weighted " : ""}PageRank would fall, and without an orange one rise. Pale edges pass it rank directly.`,
    edges: sql`SELECT rank, source, target, influence, loss AS "score without all so far" FROM ${audit}
      QUALIFY abs(influence) >= max(abs(influence)) OVER () / 1000 AND abs(influence) > 1e-9 * loss ORDER BY rank`,
    measure: "influence",
    aside: sql`${passed} LIMIT ${raw(String(AUDITED))}`,
    further: ["Who passes it rank", passed],
    chosenSnapshot: options.snapshot,
  };
}

function whereItWent(graph, node, name) {
  const traced = (part) => call("trace_funds", graph.graph, { sources: [node], part });
  return {
    title: `Where did the money of ${name} go?`,
    about: "All that it paid is marked, and each later payment carries its payer's marked share.",
    edges: sql`SELECT source, target, sum(marked) AS marked, count(*) AS payments, min(time) AS first_time
      FROM ${traced("edges")} GROUP BY source, target ORDER BY marked DESC, source, target`,
    measure: "marked",
    mostEdges: MOST_FLOWS,
    further: ["Who holds it now", sql`SELECT node, held, received FROM ${traced()}`],
  };
}

function howLinked(graph, node, name, other, otherName) {
  const found = call("paths", graph.graph, {
    sources: [node],
    targets: [other],
    k: 5,
    snapshot: "all",
    undirected: true,
  });
  return {
    title: `How is ${name} linked to ${otherName}?`,
    about: "The edges on the five shortest paths, followed in either direction.",
    edges: sql`WITH steps AS (FROM ${found})
      SELECT snapshot, source, target, weight FROM ${summable(graph)}
      SEMI JOIN (SELECT source, target FROM steps UNION SELECT target, source FROM steps) USING (source, target)`,
  };
}

async function communityEvents(graph, result, snapshot, community) {
  const events = quoted(result.table);
  const query = sql`SELECT event, previous_snapshot, previous_community, snapshot, community, shared FROM ${events}
    SEMI JOIN (FROM ${events} WHERE (snapshot = ${snapshot} AND community::VARCHAR = ${community})
    OR (previous_snapshot = ${snapshot} AND previous_community::VARCHAR = ${community})) USING (snapshot, event_id)
    LEFT JOIN ${timeline(graph)} USING (snapshot) ORDER BY position, event_id, shared DESC LIMIT 200`;
  const { rows } = await read(query);
  const linked = (label, id) =>
    id === null
      ? ""
      : link(`community ${id} of ${label}`, ["explore", graph.graph], {
          members: `${result.table}_members`,
          snapshot: label,
          community: id,
        });
  const shown = rows.map(([event, before, earlier, now, later, shared]) => [
    event,
    linked(before, earlier),
    linked(now, later),
    shared,
  ]);
  const body = rows.length
    ? table({
        columns: ["event", "from", "to", "members shared"],
        types: ["text", "text", "text", "integer"],
        rows: shown,
      })
    : note("None.");
  return el("section", { "aria-label": "Its events" }, el("h2", {}, "Its events"), body, sqlShown(query.shown));
}

function community(graph, given) {
  const [members, snapshot, id] = ["members", "snapshot", "community"].map((name) => given.get(name) ?? "");
  const events = eventsOf(graph, members);
  return {
    title: `Community ${id}${snapshot === "all" ? "" : ` of ${snapshot}`}`,
    about: graph.snapshots.length > 1 && "Move the slider to see what became of its members.",
    members: sql`SELECT node FROM ${quoted(members)} WHERE snapshot = ${snapshot} AND community::VARCHAR = ${id} ORDER BY node`,
    at: snapshot,
    color: `${members}.community`,
    below: events && (() => communityEvents(graph, events, snapshot, id)),
  };
}

// `names` has those of the nodes in the address.
export function sceneOf(graph, given, names) {
  const [node, other] = [given.get("node"), given.get("to") ?? ""];
  const name = names.get(node) ?? node;
  if (given.get("query")) return { title: "A query's edges", edges: raw(given.get("query")) };
  if (given.get("community")) return community(graph, given);
  if (node === null) return null;
  if (given.get("ask") === "rank") return whyThisRank(graph, node, name, given);
  if (given.get("ask") === "funds") return whereItWent(graph, node, name);
  if (given.get("ask") === "link") return howLinked(graph, node, name, other, names.get(other) ?? other);
  return {
    title: `Around ${name}`,
    members: sql`SELECT node FROM ${tableOf(graph, "nodes")} WHERE node = ${node}`,
    opens: node,
  };
}
