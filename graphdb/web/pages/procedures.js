// The procedures by the question that they answer, and for each a form made from its signature.

import { link, nodeHref, remember } from "../client/address.js";
import { api, guarded, read, watch } from "../client/api.js";
import { button, el, field, fill, folded, note, row, select, sqlShown } from "../common/dom.js";
import { firstSteps, graphNamed, isNumberType, namesOf } from "../client/graphs.js";
import { Grid, heldRows, MOST_HELD } from "./grid.js";
import { call, raw, sql } from "../client/query.js";
import { hasEdges, nodesIn, table } from "../common/table.js";

const IN_SIGHT = ["snapshot", "weight"];

const plainHelp = (text) => text.replaceAll("`", "");
const helpOf = ({ help, expects }) =>
  `${plainHelp(help)} (${expects === "nodes" ? "ids with commas, or a query" : expects})`;

function argumentInput({ name, choices, required, default: usual, expects }) {
  const shown = usual === null ? "" : String(usual);
  const options = typeof usual === "boolean" ? ["true", "false"] : choices;
  if (!options?.length || /list/.test(expects)) return el("input", { name, required, placeholder: shown });
  return select([["", shown], ...options.filter((one) => one !== shown)], { name, required });
}

function graphFields(graph) {
  const snapshots =
    graph.snapshots.length > 1
      ? [["", "each in turn"], "latest", ["all", "all merged"], ...graph.snapshots]
      : [["", graph.snapshots[0] ?? ""]];
  const weights = Object.keys(graph.tables.edges ?? {}).filter((column) => isNumberType(graph.tables.edges[column]));
  return [
    field("snapshot", select(snapshots, { name: "snapshot" })),
    field(
      "weight",
      select([["", "none"], ...weights, "max_degree"], { name: "weight" }),
      "With none, every edge counts the same; traces use the amounts.",
    ),
  ];
}

async function outcomeOf(task) {
  for (let pause = 50; ; pause = Math.min(2 * pause, 500)) {
    const state = await api("GET", `tasks/${task}`);
    if (state.status !== "running") return state;
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

function listPage(page, procedures) {
  page.append(el("h1", {}, "Procedures"));
  const questions = [...new Set(Object.values(procedures).map((one) => one.question))];
  for (const question of questions.sort((a, b) => (a === "Others") - (b === "Others") || b.localeCompare(a))) {
    const entry = ([name, one]) =>
      one.question === question &&
      el("div", {}, el("dt", {}, link(name, ["procedures", name])), el("dd", {}, plainHelp(one.summary)));
    page.append(
      el(
        "section",
        {},
        el("h2", {}, question),
        el("dl", { className: "procedures" }, Object.entries(procedures).map(entry)),
      ),
    );
  }
}

class ProcedureForm {
  constructor(page, outline, name) {
    Object.assign(this, { page, outline, name });
    [this.output, this.progress] = [el("div"), el("div")];
    this.graphChoice = select(outline.graphs.map((one) => one.graph));
  }

  get graph() {
    return graphNamed(this.outline, this.graphChoice.value);
  }

  get arguments() {
    return Object.fromEntries([...new FormData(this.form)].filter(([, text]) => text.trim()));
  }

  // An address fills the form in, and runs nothing.
  show(procedure, given) {
    const isOwn = (name) => procedure.arguments.some((one) => one.name === name);
    const fields = (list) => list.map((one) => field(one.name, argumentInput(one), helpOf(one)));
    const ofGraph = el("div", { className: "within" });
    if (given.get("graph")) this.graphChoice.value = graphNamed(this.outline, given.get("graph")).graph;
    (this.graphChoice.onchange = () =>
      fill(
        ofGraph,
        graphFields(this.graph).filter((_, at) => !isOwn(IN_SIGHT[at])),
      ))();
    const common = procedure.options.filter(({ name }) => !isOwn(name) && !IN_SIGHT.includes(name));
    const { may_write } = this.outline;
    this.buttons = [
      may_write && el("button", { className: "main", value: "save" }, "Run and save"),
      el("button", { className: may_write ? "" : "main" }, "Run without saving"),
    ].filter(Boolean);
    const onsubmit = guarded(({ submitter }) =>
      this.whileBusy(() => (submitter.value === "save" ? this.askAndSave() : this.preview())),
    );
    this.form = el(
      "form",
      { onsubmit, onchange: () => this.output.querySelector("[role=alertdialog]")?.remove() },
      el("div", { className: "fields" }, field("graph", this.graphChoice), ofGraph, fields(procedure.arguments)),
      folded("Common options", el("div", { className: "fields" }, fields(common))),
      row(this.buttons),
    );
    for (const input of this.form.elements)
      if (input.name && given.has(`with_${input.name}`)) input.value = given.get(`with_${input.name}`);
    this.page.append(
      el("h1", {}, this.name),
      el("p", {}, plainHelp(procedure.summary)),
      note(plainHelp(procedure.description)),
      this.form,
      this.progress,
      this.output,
    );
  }

  async whileBusy(work) {
    const values = [...new FormData(this.form)].map(([name, value]) => [`with_${name}`, value]);
    remember(this.page, { graph: this.graphChoice.value, ...Object.fromEntries(values) });
    fill(this.output);
    for (const one of this.buttons) one.disabled = true;
    await work().finally(() => this.buttons.forEach((one) => (one.disabled = false)));
  }

  get call() {
    const asWritten = (text) => (/^[\s(]*(select|from|with|values)\s/i.test(text) ? raw(`(${text})`) : text);
    const given = Object.entries(this.arguments).filter(([name]) => name !== "save_as");
    return call(this.name, this.graph.graph, Object.fromEntries(given.map(([name, text]) => [name, asWritten(text)])));
  }

  async preview() {
    const query = sql`FROM ${this.call}`;
    const found = await read(query, { first: MOST_HELD + 1, progress: this.progress });
    const held = heldRows(found);
    const drawing =
      hasEdges(found) && row(link("Draw these edges", ["explore", this.graph.graph], { query: query.shown }));
    fill(
      this.output,
      found.notes.map(note),
      drawing,
      (await new Grid(query, { graph: this.graph, held, pageRows: 20 }).show()).element,
    );
  }

  async askAndSave() {
    const body = { procedure: this.name, graph: this.graph.graph, arguments: this.arguments };
    const losses = await api("POST", "runs/check", body);
    if (!losses.length) return this.save(body);
    const keep = button("Keep it", () => fill(this.output));
    const replace = button(
      "Replace it",
      guarded(() => this.whileBusy(() => this.save(body))),
    );
    const advice = el("p", {}, "To keep both, give save_as under Common options.");
    fill(
      this.output,
      el(
        "div",
        { className: "caution", role: "alertdialog", "aria-label": "Replace a saved result?" },
        losses.map((text) => el("p", {}, text)),
        advice,
        row(keep, replace),
      ),
    );
    keep.focus();
  }

  async save(body) {
    const { graph } = this;
    const { task } = await api("POST", "runs", body);
    const state = await watch(this.progress, task, outcomeOf(task));
    if (state.status === "cancelled") return fill(this.output, note("Cancelled. Nothing was saved."));
    if (state.error) throw new Error(state.error);
    const top = await api("GET", `tasks/${task}/rows?format=typed&top=20`);
    const saved = row(
      "Saved",
      Object.keys(state.saved).map((one) => link(one, ["tables", one])),
      link("See the charts", ["graphs", graph.graph]),
    );
    const rows = table(top, { names: await namesOf(graph, nodesIn(top)), nodeHref: nodeHref(graph) });
    const { save_as } = body.arguments;
    fill(
      this.output,
      state.notes.map(note),
      saved,
      rows,
      sqlShown(`CALL ${this.call.shown}`.replace(/\)$/, () => (save_as ? sql`, save_as := ${save_as})`.shown : ")"))),
    );
  }
}

export async function proceduresPage(page, { outline, path: [name], given }) {
  const procedures = await api("GET", "procedures");
  if (!Object.hasOwn(procedures, name)) return listPage(page, procedures);
  if (!outline.graphs.length) return page.append(el("h1", {}, name), firstSteps(outline));
  new ProcedureForm(page, outline, name).show(procedures[name], given);
}
