// The upload page. Its fields come from the ingest's options, and Store is offered only for the very choices that were checked.

import { link } from "./address.js";
import { api, followed, guarded } from "./api.js";
import { button, el, field, fill, folded, note, row, select } from "./dom.js";
import { table } from "./table.js";

const NAME_A_COLUMN = ["source", "target", "weight", "time", "key", "members", "group", "id", "snapshot_column"];
const IN_SIGHT = {
  edges: ["source", "target", "weight", "time", "every", "directed", "header"],
  groups: ["members", "time", "every", "header"],
  nodes: ["id", "known_only", "header"],
};
const KINDS = [["edges", "payments, messages or other edges"], ["groups", "papers or other groups"], ["nodes", "attributes of nodes"]];
const MODES = [["", "stop"], ["append", "add to it"], ["replace", "replace it"]];
const NOT_FIELDS = ["dry_run", "from_sql", "aliases", "nodes", "append", "replace"];
const CHANGE_THE_READING = ["format", "header", "columns", "delimiter", "skip", "encoding", "sheet"];

function inputFor({ name, type, choices, least }) {
  if (NAME_A_COLUMN.includes(name)) return select([""], { name });
  if (type === "bool") return el("input", { name, type: "checkbox" });
  if (type.startsWith("bool")) return select(["", ["true", "yes"], ["false", "no"]], { name });
  if (choices.length) return select(["", ...choices], { name });
  return el("input", { name, ...(/^(int|float)/.test(type) && { type: "number", step: type.startsWith("int") ? 1 : "any", min: least ?? "" }) });
}

function valueOf({ option, input }) {
  if (input.type === "checkbox") return input.checked || undefined;
  if (!input.value.trim()) return undefined;
  if (option.type.startsWith("bool")) return input.value === "true";
  return input.type === "number" ? Number(input.value) : option.type.startsWith("list") ? [input.value] : input.value;
}

class UploadForm {
  constructor(options, { graphs }) {
    this.entries = options.filter(({ name }) => !NOT_FIELDS.includes(name)).map((option) => {
      const input = inputFor(option);
      return { option, input, element: field(option.name.replaceAll("_", " "), input, option.help.replace(/--([\w-]+)/g, (_, flag) => flag.replaceAll("-", " "))) };
    });
    this.file = el("input", { type: "file", required: true, onchange: guarded(() => this.takeFile()) });
    this.graph = el("input", { required: true, list: "graphs", autocomplete: "off" });
    [this.kind, this.mode] = [select(KINDS), select(MODES)];
    this.kind.onchange = guarded(() => {
      this.arrange();
      return this.readColumns();
    });
    [this.output, this.progress, this.sample, this.more] = [el("div"), el("div"), el("div"), el("div")];
    this.main = el("div", { className: "fields" });
    this.modeField = field("if the graph exists", this.mode);
    for (const { option, input } of this.entries) if (CHANGE_THE_READING.includes(option.name)) input.onchange = guarded(() => this.readColumns());
    const known = el("datalist", { id: "graphs" }, graphs.map((one) => el("option", { value: one.graph })));
    const first = el("div", { className: "fields" }, field("file", this.file), field("it holds", this.kind), field("graph", this.graph), known, this.modeField);
    const handlers = { onsubmit: guarded(() => this.check()), oninput: () => fill(this.output) };
    this.form = el("form", handlers, first, this.sample, this.main, this.more, row(el("button", { className: "main" }, "Check")));
    this.arrange();
  }

  arrange() {
    const inSight = IN_SIGHT[this.kind.value];
    const ofOtherKinds = Object.values(IN_SIGHT).flat();
    const further = this.entries.filter(({ option }) => !ofOtherKinds.includes(option.name));
    const panels = [...new Set(further.map(({ option }) => option.panel))];
    const panel = (title) => folded(title.replace(/ \(.*/, ""), el("div", { className: "fields" }, further.filter(({ option }) => option.panel === title).map((one) => one.element)));
    fill(this.main, inSight.map((name) => this.entries.find(({ option }) => option.name === name).element));
    fill(this.more, folded("Further options", panels.map(panel)));
    this.modeField.hidden = this.kind.value === "nodes";
  }

  options(only = () => true) {
    const chosen = this.entries.filter(({ option, input }) => input.isConnected && only(option.name));
    return Object.fromEntries(chosen.map((entry) => [entry.option.name, valueOf(entry)]));
  }

  // An upload lasts an hour, and until it is stored.
  async post(route, body) {
    const send = async () => {
      const [file] = this.file.files;
      this.upload ??= api("POST", `uploads?name=${encodeURIComponent(file.name)}`, file);
      const { upload } = await this.upload.catch((error) => {
        this.upload = null;
        throw error;
      });
      return (await followed(this.progress, route(upload), body(upload))).json();
    };
    return send().catch((error) => {
      if (error.status !== 404 || !error.message.includes("no upload")) throw error;
      this.upload = null;
      return send();
    });
  }

  async takeFile() {
    this.upload = null;
    if (!this.file.files.length) return;
    if (this.graph.value === (this.suggested ?? "")) this.graph.value = this.suggested = this.file.files[0].name.split(".")[0].replace(/[^\p{L}\d_]/gu, "_").replace(/^\d/, "g$&");
    await this.readColumns();
  }

  async readColumns() {
    const [file] = this.file.files;
    if (!file) return;
    fill(this.sample, note("Reading the file…"));
    const options = { ...this.options((name) => CHANGE_THE_READING.includes(name)), nodes: this.kind.value === "nodes" };
    const turn = (this.turn = Symbol());
    const found = await this.post((upload) => `uploads/${upload}/columns`, () => options).finally(() => turn === this.turn && fill(this.sample));
    if (turn !== this.turn) return;
    fill(this.sample, note(`Read as ${found.description}. Its first rows:`), table({ ...found, rows: found.rows.map((cells) => cells.map((cell) => cell ?? "")) }));
    for (const { input } of this.entries.filter(({ option }) => NAME_A_COLUMN.includes(option.name))) {
      const before = input.value;
      fill(input, [...select(["", ...found.columns]).children]);
      input.value = found.columns.includes(before) ? before : "";
    }
  }

  ingest(dry_run) {
    const how = this.kind.value === "nodes" ? { nodes: true } : this.mode.value && { [this.mode.value]: true };
    return this.post(() => "ingest", (upload) => ({ graph: this.graph.value, sources: [upload], options: { ...this.options(), ...how, dry_run } }));
  }

  async check() {
    fill(this.output);
    const { text, removed } = await this.ingest(true);
    const store = guarded(async () => {
      fill(this.output);
      const stored = await this.ingest(false);
      this.upload = null;
      fill(this.output, el("pre", {}, stored.text), link(`Open ${stored.graph}`, ["graphs", stored.graph]));
    });
    const losses = removed.length > 0 && el("div", { className: "caution" }, "Storing cannot be undone, and would end in this:", el("ul", {}, removed.map((one) => el("li", {}, one))));
    fill(this.output, el("pre", {}, text), losses, row(button(losses ? "Store and replace" : "Store", store, { className: "main" })));
  }
}

export async function uploadPage(page, { outline }) {
  page.append(el("h1", {}, "Upload"));
  if (!outline.may_write) return page.append(note("Your token may only read. To load a file, sign in with a write token."));
  const upload = new UploadForm(await api("GET", "ingest/options"), outline);
  page.append(note("Check shows how the file would be loaded, and stores nothing. Columns that you leave open are guessed, but for the time."), upload.form, upload.progress, upload.output);
}
