// The upload page. Store is offered only for the very choices that were checked.

const INGEST_TEXTS = {
  source: "A column's name or number. Left empty, it is guessed.",
  target: "Likewise.",
  weight: "The column of amounts.",
  time: "The column of times. It is never guessed.",
  every: "With time, makes a snapshot of each day, week, month, quarter or year.",
  members: "In place of source and target: a column that lists a group's members.",
  snapshot: "A label for the whole file.",
};
const INGEST_SWITCHES = ["directed", "append", "replace", "skip_bad_rows"];

function uploadPage(page) {
  const file = el("input", { type: "file", required: true });
  const graph = el("input", { required: true });
  const inputs = [
    ...Object.keys(INGEST_TEXTS).map((name) => el("input", { name })),
    ...INGEST_SWITCHES.map((name) => el("input", { name, type: "checkbox" })),
  ];
  const [output, progress] = [el("div"), el("div")];
  let [upload, suggested] = [null, ""];

  async function ingest(dry_run) {
    const chosen = inputs.map((input) => [input.name, input.type === "checkbox" ? input.checked : input.value.trim()]);
    const options = { ...Object.fromEntries(chosen.filter(([, value]) => value)), dry_run };
    output.replaceChildren(note("Reading the file…"));
    try {
      upload ??= (await api("POST", `uploads?name=${encodeURIComponent(file.files[0].name)}`, file.files[0])).upload;
      return el("pre", {}, (await parsed(await followed(progress, "ingest", { graph: graph.value, sources: [upload], options }))).text);
    } catch (error) {
      if (error.status === 404) upload = null; // it has expired
      throw error;
    } finally {
      output.replaceChildren();
    }
  }
  const store = guarded(async () => {
    output.replaceChildren(await ingest(false), link(`Open ${graph.value}`, "graphs", graph.value));
    upload = null;
  });
  const check = guarded(async () => output.replaceChildren(await ingest(true), button("Store", store)));
  file.onchange = () => {
    upload = null;
    if (graph.value === suggested) graph.value = suggested = file.files[0]?.name.split(".")[0].replace(/\W/g, "_") ?? "";
  };
  const fields = inputs.map((input) => field(input.name.replaceAll("_", " "), input, INGEST_TEXTS[input.name]));
  const grid = el("div", { className: "fields" }, field("file", file), field("graph", graph, "The name to store it under."), fields);
  const form = el("form", { onsubmit: check, oninput: () => output.replaceChildren() }, grid, el("button", {}, "Check"));
  page.append(el("h1", {}, "Upload"), note("Check shows how the file is read, and stores nothing. Both steps need a write token."), form, progress, output);
}
