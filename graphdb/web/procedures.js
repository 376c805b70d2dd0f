// The procedures, and for each a form made from its signature.

function argumentInput({ name, choices, required, default: usual, expects }) {
  const shown = usual === null ? "" : String(usual);
  const options = typeof usual === "boolean" ? ["true", "false"] : choices;
  if (!options?.length || /list/.test(expects)) return el("input", { name, required, placeholder: shown });
  return el("select", { name, required }, el("option", { value: "" }, shown), options.filter((one) => one !== shown).map((one) => el("option", {}, one)));
}

const helpOf = ({ help, expects }) => `${help.replaceAll("`", "")} (${expects === "nodes" ? "ids with commas, or a query" : expects})`;

async function procedureRun(task) {
  for (let pause = 50; ; pause = Math.min(2 * pause, 500)) {
    const state = await api("GET", `tasks/${task}`);
    if (state.status !== "running") return state;
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

async function proceduresPage(page, name) {
  const procedures = await api("GET", "procedures");
  page.append(el("h1", {}, name ?? "Procedures"));
  const procedure = procedures[name];
  if (!procedure) {
    const rows = Object.entries(procedures).map(([key, one]) => [key, one.summary]);
    return page.append(linked({ columns: ["procedure", "what it gives"], rows }, "procedures"));
  }
  const graphs = await api("GET", "graphs");
  if (!graphs.length) return page.append(nothingYet("graphs"));
  const graph = el("input", { required: true, value: graphs[0].graph });
  graph.setAttribute("list", "graphs");
  const names = el("datalist", { id: "graphs" }, graphs.map((one) => el("option", { value: one.graph })));
  const fields = (list) => list.map((one) => field(one.name, argumentInput(one), helpOf(one)));
  const common = procedure.options.filter((option) => !procedure.arguments.some((one) => one.name === option.name));
  const [output, progress, start] = [el("div"), el("div"), el("button", {}, "Run")];
  const run = guarded(async ({ target: form }) => {
    const given = [...new FormData(form)].filter(([, text]) => text.trim());
    const body = { procedure: name, graph: graph.value, arguments: Object.fromEntries(given) };
    const { task } = await api("POST", "runs", body);
    start.disabled = true;
    output.replaceChildren();
    const state = await watch(progress, task, procedureRun(task)).finally(() => (start.disabled = false));
    if (state.status === "cancelled") return output.append(note("Cancelled. Nothing was saved."));
    if (state.error) throw new Error(state.error);
    const saved = Object.keys(state.saved).map((one) => link(one, "tables", one));
    const top = await api("GET", `tasks/${task}/rows?format=columns&top=20`);
    const links = el("p", { className: "row" }, "Saved", saved, link("See the charts", "graphs", graph.value));
    output.append(...state.notes.map(note), links, table(top.columns, top.rows));
  });
  const hint = el("small", {}, `Run saves tables, so it needs a write token. Any token can query FROM ${name}('graph') on the SQL page.`);
  const own = el("div", { className: "fields" }, field("graph", graph), names, fields(procedure.arguments));
  const more = el("details", {}, el("summary", {}, "Common options"), el("div", { className: "fields" }, fields(common)));
  const form = el("form", { onsubmit: run }, own, more, el("div", { className: "row" }, start, hint));
  page.append(el("p", {}, procedure.summary), note(procedure.description.replaceAll("`", "")), form, progress, output);
}
