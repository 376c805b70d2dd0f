// Signing in, and the page that the address names.

const PAGES = {
  graphs: graphsPage,
  tables: tablesPage,
  sql: (page) => sqlPage(page), // an address never supplies SQL, so a link cannot run any
  upload: uploadPage,
  procedures: proceduresPage,
  jobs: jobsPage,
};

function signInPage(page) {
  const token = el("input", { type: "password", required: true, autocomplete: "off", pattern: "[ -~]+" });
  const onsubmit = guarded(async () => {
    sessionStorage.token = token.value.trim();
    await api("GET", "graphs");
    await showPage();
  });
  const help = "Make one on the server's machine with `graphdb tokens add NAME --role write`.";
  const form = el("form", { onsubmit }, field("Token", token, help), el("p", {}, el("button", {}, "Sign in")));
  page.append(el("h1", {}, "Sign in to graphdb"), form);
  token.focus();
}

function signOut() {
  sessionStorage.clear();
  showPage();
}

// Each page gets a new element, so that a slow answer to an earlier one lands out of sight.
async function showPage() {
  const [name, ...path] = (location.hash.slice(1) || "graphs").split("/").map(decodeURIComponent);
  const page = el("main");
  for (const plot of document.querySelectorAll(".plot")) Plotly.purge(plot);
  document.querySelector("main").replaceWith(page);
  document.querySelector("nav").hidden = !sessionStorage.token;
  for (const one of document.querySelectorAll("nav a")) one.ariaCurrent = one.hash === `#${name}` ? "page" : null;
  await (!sessionStorage.token ? signInPage : Object.hasOwn(PAGES, name) ? PAGES[name] : graphsPage)(page, ...path);
}

document.querySelector("nav button").onclick = signOut;
window.onhashchange = guarded(showPage);
guarded(showPage)();
