// Signing in, and the page that the address names.

import { currentAddress } from "./client/address.js";
import { api, guarded, signOut } from "./client/api.js";
import { graphsPage, jobsPage, tablesPage } from "./pages/browse.js";
import { el, field } from "./common/dom.js";
import { explorerPage } from "./pages/explorer.js";
import { findPage, wireSearchBox } from "./pages/find.js";
import { nodePage } from "./pages/node.js";
import { proceduresPage } from "./pages/procedures.js";
import { forgetQueries, sqlPage } from "./pages/sql.js";
import { uploadPage } from "./pages/upload.js";

const PAGES = {
  graphs: graphsPage,
  find: findPage,
  node: nodePage,
  explore: explorerPage,
  tables: tablesPage,
  sql: sqlPage,
  upload: uploadPage,
  procedures: proceduresPage,
  jobs: jobsPage,
};

function signInPage(page) {
  const token = el("input", { type: "password", required: true, autocomplete: "off", pattern: "[ -~]+" });
  const onsubmit = guarded(async () => {
    sessionStorage.token = token.value.trim();
    await showPage();
  });
  const help = "Make one on the server's machine with `graphdb tokens add NAME --role write`.";
  const form = el(
    "form",
    { onsubmit },
    field("Token", token, help),
    el("p", {}, el("button", { className: "main" }, "Sign in")),
  );
  page.append(el("h1", {}, "Sign in to graphdb"), form);
  token.focus();
}

// Each page gets a new element, so that a slow answer to an earlier one lands out of sight.
async function showPage() {
  const page = el("main", { tabIndex: -1, "aria-busy": true });
  for (const plot of document.querySelectorAll(".plot")) globalThis.Plotly?.purge(plot);
  document.querySelector("main").replaceWith(page);
  document.querySelector("nav").hidden = !sessionStorage.token;
  try {
    if (!sessionStorage.token) return signInPage(page);
    const {
      path: [name, ...path],
      given,
    } = currentAddress();
    for (const one of document.querySelectorAll("nav > a")) one.ariaCurrent = one.hash === `#${name}` ? "page" : null;
    document.title = [...[...path].reverse(), name, "graphdb"].join(" · ");
    scrollTo(0, 0);
    page.focus({ preventScroll: true });
    const outline = await api("GET", "outline");
    await (Object.hasOwn(PAGES, name) ? PAGES[name] : graphsPage)(page, { outline, path, given });
  } catch (error) {
    if (page.isConnected) throw error;
  } finally {
    page.ariaBusy = false;
  }
}

wireSearchBox(document.querySelector("nav form"), async () => (await api("GET", "outline")).graphs);
document.querySelector("nav > button").onclick = () => {
  forgetQueries();
  signOut();
};
addEventListener("hashchange", guarded(showPage));
guarded(showPage)();
