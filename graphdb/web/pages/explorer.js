// The explorer: a picture that grows as its nodes are expanded.

import { href, link, nodeHref, remember } from "../client/address.js";
import { guarded, read } from "../client/api.js";
import { button, caution, el, field, fill, note, row, select, sqlShown } from "../common/dom.js";
import {
  described,
  firstSteps,
  graphIn,
  graphNamed,
  isNumberType,
  namesOf,
  summable,
  tableOf,
  timeline,
} from "../client/graphs.js";
import { Grid, heldRows } from "./grid.js";
import { counted, isLabel, plainNumber } from "../common/numbers.js";
import { cutNote, PictureFrame } from "../pictures/picture-frame.js";
import { MOST_NODES, Picture } from "../pictures/picture.js";
import { among, quoted, raw, sql } from "../client/query.js";
import { sceneOf } from "./scenes.js";
import { asObjects, hasEdges, isNumeric } from "../common/table.js";

const [PARTNERS_AT_ONCE, MOST_ROWS] = [12, 100000];

// Every node attribute, and every column of a saved result about nodes.
function traitsOf(graph) {
  const nodes = { table: `${graph.graph}_nodes`, columns: graph.tables.nodes ?? {} };
  const traits = [nodes, ...graph.results.filter((one) => "node" in one.columns && "snapshot" in one.columns)].flatMap(
    (source) =>
      Object.entries(source.columns)
        .filter(([column]) => !["node", "snapshot", graph.name_column].includes(column))
        .map(([column, type]) => {
          const title = source === nodes ? column : `${column} of ${described(source)}`;
          return {
            key: `${source.table}.${column}`,
            table: source.table,
            column,
            title,
            isNumeric: isNumberType(type),
            isSaved: source !== nodes,
          };
        }),
  );
  return new Map(traits.map((trait) => [trait.key, trait]));
}

// A node with several rows takes the value that most of the drawn nodes have, such as their commonest community.
function traitQuery(graph, { table, column, isSaved }, ids) {
  if (!isSaved)
    return sql`SELECT node, ${quoted(column)} AS value FROM ${tableOf(graph, "nodes")} WHERE node IN ${among(ids)}`;
  return sql`SELECT snapshot, node, first(value ORDER BY holders DESC, value) AS value FROM (
    SELECT snapshot, node, ${quoted(column)} AS value, count(*) OVER (PARTITION BY snapshot, ${quoted(column)}) AS holders
    FROM ${quoted(table)} WHERE node IN ${among(ids)}
    ) LEFT JOIN ${timeline(graph)} USING (snapshot) GROUP BY snapshot, position, node ORDER BY position DESC`;
}

class Explorer {
  constructor(page, graph, scene, given) {
    Object.assign(this, { page, graph, scene, given });
    [this.cautions, this.progress, this.shownSql] = [el("div"), el("div"), el("div", { className: "sql" })];
    this.news = el("p", { className: "note", "aria-live": "polite" });
    this.traits = graph ? traitsOf(graph) : new Map();
    this.chosen = { color: given.get("color") ?? scene.color, size: given.get("size") };
    [this.opened, this.queries] = [[], new Map()];
    this.queue = Promise.resolve();
  }

  get ids() {
    return [...this.picture.nodes.keys()];
  }

  caution(text) {
    if (text) this.cautions.append(caution(text));
  }

  async rows(purpose, query, first = MOST_ROWS) {
    this.queries.set(purpose, query.shown);
    fill(this.shownSql, sqlShown([...this.queries.values()].join(";\n\n")));
    const found = await read(query, { first: first + 1, progress: purpose === "start" && this.progress });
    if (found.rows.length > first)
      this.caution(
        `The picture is cut: it takes the first ${counted(first, purpose === "start" && this.scene.members ? "node" : "row")}.`,
      );
    return heldRows(found, first);
  }

  edgesQuery(condition) {
    return sql`SELECT snapshot, source, target, weight FROM ${tableOf(this.graph, "edges")}\nWHERE ${condition} ORDER BY abs(weight) DESC`;
  }

  async addEdgesAmong(ids) {
    const found = await this.rows("edges", this.edgesQuery(sql`source IN ${among(ids)} AND target IN ${among(ids)}`));
    return this.picture.add(asObjects(found), { ids });
  }

  async startFromMembers() {
    const { graph } = this;
    const ids = (await this.rows("start", this.scene.members, MOST_NODES)).rows.map(([id]) => id);
    this.picture = new Picture({ directed: graph.directed, measure: graph.weighted ? "amount" : "weight" });
    this.caution(cutNote(await this.addEdgesAmong(ids)));
    return graph.snapshots;
  }

  async startFromEdges() {
    const { graph, scene } = this;
    const found = (this.answer = await this.rows("start", scene.edges));
    if (!hasEdges(found)) throw new Error("A picture needs the columns source and target; name them with AS.");
    const column =
      scene.measure ??
      ["weight", "amount", "marked", "flow", "risk", "probability"].find((name) =>
        isNumeric(found.types[found.columns.indexOf(name)]),
      );
    const rows = asObjects(found)
      .slice(0, scene.mostEdges)
      .map((one) => ({ ...one, weight: one[column] }));
    if (found.rows.length > rows.length)
      this.caution(
        `The picture has the largest ${rows.length} of ${counted(found.rows.length, "edge")}; the table has all.`,
      );
    this.picture = new Picture({ directed: graph?.directed ?? true, measure: column ?? "" });
    const aside = scene.aside
      ? asObjects(await this.rows("aside", scene.aside)).map(({ source, target }) => ({
          source,
          target,
          isAside: true,
        }))
      : [];
    this.caution(
      cutNote(await this.picture.add([...rows, ...aside], { ids: scene.aside ? [this.given.get("node")] : [] })),
    );
    const labels = new Set(rows.map((one) => String(one.snapshot)));
    const known = (graph?.snapshots ?? []).filter((label) => labels.has(label));
    return known.length === labels.size
      ? known
      : [...labels].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  }

  async expand(id) {
    const { graph, picture } = this;
    const room = Math.min(PARTNERS_AT_ONCE, MOST_NODES - picture.nodes.size);
    const query = sql`SELECT if(source = ${id}, target, source) AS partner, count(*) OVER () AS hidden FROM ${summable(graph)}
      WHERE (source = ${id} OR target = ${id}) AND partner NOT IN ${among(this.ids)}
      GROUP BY partner ORDER BY sum(abs(weight)) DESC, partner LIMIT ${raw(String(PARTNERS_AT_ONCE))}`;
    const { rows } = await this.rows("partners", query);
    const added = rows.slice(0, room).map(([partner]) => partner);
    if (this.scene.members) this.caution(cutNote(await this.addEdgesAmong([...this.ids, ...added])));
    else {
      const condition = sql`(source = ${id} AND target IN ${among(added)}) OR (target = ${id} AND source IN ${among(added)})`;
      await picture.add(
        asObjects(await this.rows("edges", this.edgesQuery(condition))).map((one) => ({ ...one, isAside: true })),
      );
    }
    return {
      added: added.length,
      more: Number(rows[0]?.[1] ?? 0) - added.length,
      isFull: room < Math.min(rows.length, PARTNERS_AT_ONCE),
    };
  }

  // One after another, since each must know what the last has drawn.
  open(node) {
    const work = async () => {
      const outcome = await this.expand(node.id);
      if (outcome.added) remember(this.page, { open: (this.opened = [...this.opened, node.id]) });
      await this.dress();
      this.picture.fit();
      this.tell(node, outcome);
    };
    return (this.queue = this.queue.catch(() => {}).then(work));
  }

  tell(node, { added, more, isFull }) {
    const rest = more
      ? `${plainNumber(more)} more ${more === 1 ? "is" : "are"} not shown${isFull ? ", and the picture is full" : ""}`
      : "all of its partners are shown";
    this.news.textContent = `Added ${counted(added, "partner")} of ${node.name}, the heaviest first; ${rest}.`;
  }

  // Names, colours and sizes for the nodes that are drawn now.
  async dress() {
    for (const [id, name] of await namesOf(this.graph, this.ids)) this.picture.nodes.get(id).name = name;
    for (const [purpose, key] of Object.entries(this.chosen)) {
      const trait = this.traits.get(key);
      this.queries.delete(purpose);
      const rows = trait && asObjects(await this.rows(purpose, traitQuery(this.graph, trait, this.ids))).reverse();
      this.frame.sources[purpose] = trait && { ...trait, rows };
    }
    this.frame.refresh();
  }

  traitChoice(label, purpose, usual) {
    const fitting = [...this.traits.values()].filter(
      (trait) => purpose === "color" || (trait.isNumeric && !isLabel(trait.column)),
    );
    const choice = select([["none", usual], ...fitting.map(({ key, title }) => [key, title])], {
      value: this.traits.has(this.chosen[purpose]) ? this.chosen[purpose] : "none",
    });
    choice.onchange = guarded(() => {
      remember(this.page, { [purpose]: (this.chosen[purpose] = choice.value) });
      return this.dress();
    });
    return fitting.length > 0 && field(label, choice);
  }

  makeFrame(snapshots) {
    const { graph, picture, given } = this;
    const stops = snapshots.length < 2 ? [null] : graph?.overlaps ? snapshots : [null, ...snapshots];
    const wanted = given.get("at") ?? this.scene.at;
    picture.snapshot = stops.includes(wanted) ? wanted : stops[0] && stops.at(-1);
    const open = (node) => guarded(() => this.open(node));
    this.frame = new PictureFrame(picture, {
      stops,
      onChoose: (node) =>
        graph && [button("Expand", open(node)), el("a", { href: nodeHref(graph)(node.id) }, "Open its page")],
      onOpen: (node) => graph && open(node)(),
      onSlide: () => remember(this.page, { at: picture.snapshot ?? "all" }),
    });
  }

  snapshotChoice() {
    const { graph, given, scene } = this;
    const onchange = ({ target }) =>
      (location.hash = href(["explore", graph.graph], {
        node: given.get("node"),
        ask: given.get("ask"),
        snapshot: target.value,
      }));
    return (
      scene.chosenSnapshot &&
      graph.snapshots.length > 1 &&
      field("Snapshot", select(["all", ...graph.snapshots], { value: scene.chosenSnapshot, onchange }))
    );
  }

  async show() {
    const { page, scene, graph, given } = this;
    const place = el("div");
    page.append(
      el("h1", {}, scene.title),
      note(scene.about || ""),
      el("div", { className: "choices" }, this.snapshotChoice()),
      this.progress,
      this.cautions,
      place,
      this.shownSql,
    );
    const snapshots = await (scene.members ? this.startFromMembers() : this.startFromEdges());
    if (!this.picture.nodes.size) return fill(place, caution("Nothing was found, so there is nothing to draw."));
    page
      .querySelector(".choices")
      .append(
        ...[
          this.traitChoice("Colour by", "color", "nothing"),
          this.traitChoice("Size by", "size", "edges drawn"),
        ].filter(Boolean),
      );
    this.makeFrame(snapshots);
    const centres = [given.get("node"), given.get("to")].map((id) => this.picture.nodes.get(id)).filter(Boolean);
    for (const node of centres) node.isCentre = true;
    const outcome = scene.opens && (await this.expand(scene.opens));
    this.opened = graph ? given.getAll("open") : [];
    for (const id of this.opened) if (this.picture.nodes.has(id)) await this.expand(id);
    const hint =
      graph && note("Choose a node to expand it or open its page. A double click, or Enter, expands it too.");
    this.frame.chosen.after(this.news);
    fill(place, el("section", {}, this.frame.element, hint));
    await this.dress();
    this.picture.fit();
    if (outcome && !this.opened.length) this.tell(centres[0], outcome);
    await this.showTables();
  }

  async showTables() {
    const { page, scene, graph, answer } = this;
    const section = async (title, query, options) =>
      el(
        "section",
        { "aria-label": title },
        el("h2", {}, title),
        (await new Grid(query, { graph, pageRows: 15, ...options }).show()).element,
      );
    if (scene.further) page.append(await section(...scene.further, { key: "further_" }));
    if (answer) page.append(await section("The edges", scene.edges, { held: answer }));
    if (scene.below) page.append(await scene.below());
    if (scene.members && !scene.opens) page.append(await section("Its members", scene.members));
  }
}

function startPage(page, outline) {
  if (!outline.graphs.length) return page.append(el("h1", {}, "Explore"), firstSteps(outline));
  const heaviest = (graph) =>
    sql`SELECT snapshot, source, target, weight FROM ${tableOf(graph, "edges")} ORDER BY weight DESC, source, target LIMIT 300`
      .shown;
  page.append(
    el("h1", {}, "Explore"),
    el(
      "p",
      {},
      "Find a node with the box at the top, draw any query with source and target from ",
      link("the SQL page", ["sql"]),
      ", or start from a graph's heaviest edges:",
    ),
    row(outline.graphs.map((graph) => link(graph.graph, ["explore", graph.graph], { query: heaviest(graph) }))),
  );
}

export async function explorerPage(page, { outline, path: [name], given }) {
  const graph = name ? graphNamed(outline, name) : given.get("query") && graphIn(outline, given.get("query"));
  const names = await namesOf(graph, [given.get("node"), given.get("to")].filter(Boolean));
  const scene = (graph || given.get("query")) && sceneOf(graph, given, names);
  await (scene ? new Explorer(page, graph, scene, given).show() : startPage(page, outline));
}
