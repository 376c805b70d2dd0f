// The upload page. Its fields come from the ingest's options, and Store sends the very request that was checked.

import { link } from "../client/address.js";
import { api, followed, guarded } from "../client/api.js";
import { button, el, field, fill, folded, note, row, select } from "../common/dom.js";
import { table } from "../common/table.js";

const NAME_A_COLUMN = ["source", "target", "weight", "time", "key", "members", "group", "id", "snapshot_column"];
const IN_SIGHT = {
  edges: ["source", "target", "weight", "time", "every", "directed", "header"],
  groups: ["members", "time", "every", "header"],
  nodes: ["id", "known_only", "header"],
};
const KINDS = [
  ["edges", "payments, messages or other edges"],
  ["groups", "papers or other groups"],
  ["nodes", "attributes of nodes"],
];
const MODES = [
  ["", "stop"],
  ["append", "add to it"],
  ["replace", "replace it"],
];
const NOT_FIELDS = ["dry_run", "from_sql", "aliases", "nodes", "append", "replace"];
const CHANGE_THE_READING = ["format", "header", "columns", "delimiter", "skip", "encoding", "sheet"];

function inputFor({ name, type, choices, least }) {
  if (NAME_A_COLUMN.includes(name)) return select([""], { name });
  if (type === "bool") return el("input", { name, type: "checkbox" });
  if (type.startsWith("bool")) return select(["", ["true", "yes"], ["false", "no"]], { name });
  if (choices.length) return select(["", ...choices], { name });
  return el("input", {
    name,
    ...(/^(int|float)/.test(type) && { type: "number", step: type.startsWith("int") ? 1 : "any", min: least ?? "" }),
  });
}

function valueOf({ option, input }) {
  if (input.type === "checkbox") return input.checked || undefined;
  if (!input.value.trim()) return undefined;
  if (option.type.startsWith("bool")) return input.value === "true";
  return input.type === "number" ? Number(input.value) : option.type.startsWith("list") ? [input.value] : input.value;
}

// An upload lasts an hour, and until it is stored.
const hasExpired = (error) => error.status === 404 && error.message.includes("no upload");

// A browser refuses to read a file that has changed on disk since it was chosen.
const isReadable = (file) =>
  file
    .slice(0, 1)
    .arrayBuffer()
    .then(
      () => true,
      () => false,
    );

// A file's bytes on the server, as they were when it was sent.
class Upload {
  constructor(file, onUnreadable) {
    this.uses = [];
    this.hasFailed = false;
    this.id = this.send(file).catch(async (error) => {
      this.hasFailed = true;
      if (await isReadable(file)) throw error;
      onUnreadable(file);
      throw new Error(`${file.name} has changed or moved since you chose it; choose it again.`);
    });
  }

  async send(file) {
    await file.slice(0, 1).arrayBuffer(); // fails without troubling the server
    return (await api("POST", `uploads?name=${encodeURIComponent(file.name)}`, file)).upload;
  }

  // Calls `work` with the upload's id.
  use(work) {
    const result = this.id.then(work);
    this.uses.push(result);
    return result;
  }

  // Removes it once nothing reads it. Should that fail, the server removes it after its hour.
  async discard() {
    await Promise.allSettled(this.uses);
    await this.id.then((id) => api("DELETE", `uploads/${id}`)).catch(() => {});
  }
}

class UploadForm {
  constructor(options, { graphs }) {
    this.entries = options
      .filter(({ name }) => !NOT_FIELDS.includes(name))
      .map((option) => {
        const input = inputFor(option);
        return {
          option,
          input,
          element: field(
            option.name.replaceAll("_", " "),
            input,
            option.help.replace(/--([\w-]+)/g, (_, flag) => flag.replaceAll("-", " ")),
          ),
        };
      });
    this.file = el("input", { type: "file", required: true, onchange: guarded(() => this.takeFile()) });
    // Chromium reports "cancel" when the same file is chosen again, and yet holds it as it is now.
    this.file.oncancel = guarded(() => this.file.files[0] !== this.chosenFile && this.takeFile());
    this.graph = el("input", { required: true, list: "graphs", autocomplete: "off" });
    [this.kind, this.mode] = [select(KINDS), select(MODES)];
    this.kind.onchange = guarded(() => {
      this.arrange();
      return this.readColumns();
    });
    [this.output, this.progress, this.sample, this.more] = [el("div"), el("div"), el("div"), el("div")];
    this.main = el("div", { className: "fields" });
    this.modeField = field("if the graph exists", this.mode);
    for (const { option, input } of this.entries)
      if (CHANGE_THE_READING.includes(option.name)) input.onchange = guarded(() => this.readColumns());
    const known = el(
      "datalist",
      { id: "graphs" },
      graphs.map((one) => el("option", { value: one.graph })),
    );
    const first = el(
      "div",
      { className: "fields" },
      field("file", this.file),
      field("it holds", this.kind),
      field("graph", this.graph),
      known,
      this.modeField,
    );
    const handlers = { onsubmit: guarded(() => this.check()), oninput: () => this.withdrawCheck() };
    this.form = el(
      "form",
      handlers,
      first,
      this.sample,
      this.main,
      this.more,
      row(el("button", { className: "main" }, "Check")),
    );
    this.arrange();
  }

  arrange() {
    const inSight = IN_SIGHT[this.kind.value];
    const ofOtherKinds = Object.values(IN_SIGHT).flat();
    const further = this.entries.filter(({ option }) => !ofOtherKinds.includes(option.name));
    const panels = [...new Set(further.map(({ option }) => option.panel))];
    const panel = (title) =>
      folded(
        title.replace(/ \(.*/, ""),
        el(
          "div",
          { className: "fields" },
          further.filter(({ option }) => option.panel === title).map((one) => one.element),
        ),
      );
    fill(
      this.main,
      inSight.map((name) => this.entries.find(({ option }) => option.name === name).element),
    );
    fill(this.more, folded("Further options", panels.map(panel)));
    this.modeField.hidden = this.kind.value === "nodes";
  }

  options(only = () => true) {
    const chosen = this.entries.filter(({ option, input }) => input.isConnected && only(option.name));
    return Object.fromEntries(chosen.map((entry) => [entry.option.name, valueOf(entry)]));
  }

  // Sends the chosen file as it is now, in place of the earlier upload.
  sendAfresh() {
    this.dropUpload();
    this.upload = new Upload(this.file.files[0], (file) => this.forgetFile(file));
    return this.upload;
  }

  dropUpload() {
    this.upload?.discard();
    this.upload = null;
  }

  // With the field empty, the browser takes the same file as a new choice.
  forgetFile(file) {
    if (file !== this.file.files[0]) return;
    this.file.value = "";
    fill(this.sample);
  }

  async firstRows(options) {
    const ask = async (id) => (await followed(this.progress, `uploads/${id}/columns`, options)).json();
    if (!this.upload || this.upload.hasFailed) this.sendAfresh();
    const upload = this.upload;
    try {
      return await upload.use(ask);
    } catch (error) {
      if (!hasExpired(error)) throw error;
      if (upload !== this.upload) throw error;
      return this.sendAfresh().use(ask);
    }
  }

  async takeFile() {
    this.chosenFile = this.file.files[0];
    this.withdrawCheck();
    this.dropUpload();
    if (!this.chosenFile) return;
    if (this.graph.value === (this.suggested ?? ""))
      this.graph.value = this.suggested = this.file.files[0].name
        .split(".")[0]
        .replace(/[^\p{L}\d_]/gu, "_")
        .replace(/^\d/, "g$&");
    await this.readColumns();
  }

  async readColumns() {
    const [file] = this.file.files;
    if (!file) return;
    fill(this.sample, note("Reading the file…"));
    const options = {
      ...this.options((name) => CHANGE_THE_READING.includes(name)),
      nodes: this.kind.value === "nodes",
    };
    const turn = (this.turn = Symbol());
    const found = await this.firstRows(options).finally(() => turn === this.turn && fill(this.sample));
    if (turn !== this.turn) return;
    fill(
      this.sample,
      note(`Read as ${found.description}. Its first rows:`),
      table({ ...found, rows: found.rows.map((cells) => cells.map((cell) => cell ?? "")) }),
    );
    for (const { input } of this.entries.filter(({ option }) => NAME_A_COLUMN.includes(option.name))) {
      const before = input.value;
      fill(input, [...select(["", ...found.columns]).children]);
      input.value = found.columns.includes(before) ? before : "";
      if (input.value !== before) this.withdrawCheck();
    }
  }

  // What the form asks for at this moment.
  request() {
    const how = this.kind.value === "nodes" ? { nodes: true } : this.mode.value && { [this.mode.value]: true };
    return { graph: this.graph.value, options: { ...this.options(), ...how } };
  }

  ingest(upload, request) {
    return upload.use(async (id) => (await followed(this.progress, "ingest", { ...request, sources: [id] })).json());
  }

  // Takes Store away, and makes the answer to a Check that is still running come to nothing.
  withdrawCheck() {
    if (!this.checked) return;
    this.checked = null;
    fill(this.output, note("The form has changed since it was checked; press Check again."));
  }

  async check() {
    fill(this.output);
    const request = this.request();
    const checked = { request, upload: this.sendAfresh() };
    this.checked = checked;
    try {
      const answer = await this.ingest(checked.upload, { ...request, options: { ...request.options, dry_run: true } });
      if (checked === this.checked) this.offerStore(checked, answer);
    } catch (error) {
      if (checked !== this.checked) return; // its error is about choices that the form no longer has
      this.checked = null;
      throw error;
    }
  }

  offerStore(checked, { text, removed, seal }) {
    const store = guarded(() => this.store(checked, seal));
    const losses =
      removed.length > 0 &&
      el(
        "div",
        { className: "caution" },
        "Storing cannot be undone, and would end in this:",
        el(
          "ul",
          {},
          removed.map((one) => el("li", {}, one)),
        ),
      );
    fill(
      this.output,
      el("pre", {}, text),
      losses,
      row(button(losses ? "Store and replace" : "Store", store, { className: "main" })),
    );
  }

  // The form is not read again. The seal makes the server refuse if the graph has changed since the Check.
  async store({ request, upload }, seal) {
    this.checked = null;
    fill(this.output);
    const stored = await this.ingest(upload, { ...request, seal }).catch((error) => {
      throw hasExpired(error)
        ? new Error("The server no longer has the file that was checked, so nothing was stored; press Check again.")
        : error;
    });
    fill(this.output, el("pre", {}, stored.text), link(`Open ${stored.graph}`, ["graphs", stored.graph]));
  }
}

export async function uploadPage(page, { outline }) {
  page.append(el("h1", {}, "Upload"));
  if (!outline.may_write)
    return page.append(note("Your token may only read. To load a file, sign in with a write token."));
  const upload = new UploadForm(await api("GET", "ingest/options"), outline);
  addEventListener("hashchange", () => upload.dropUpload(), { once: true });
  page.append(
    note(
      "Check shows how the file would be loaded, and stores nothing. Columns that you leave open are guessed, but for the time.",
    ),
    upload.form,
    upload.progress,
    upload.output,
  );
}
