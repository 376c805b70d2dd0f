// Addresses look like #page/part/part?name=value, and hold all that a view needs.

import { el } from "../common/dom.js";

export function href(path, given = {}) {
  const pairs = Object.entries(given).flatMap(([name, values]) =>
    [values]
      .flat()
      .filter((value) => value || value === 0)
      .map((value) => [name, value]),
  );
  return `#${path.map(encodeURIComponent).join("/")}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
}

export const link = (text, path, given) => el("a", { href: href(path, given) }, text);
export const nodeHref = (graph) => (id) => (graph ? href(["node", graph.graph, id]) : href(["find"], { q: id }));

export function currentAddress() {
  const [path, search = ""] = location.hash.slice(1).split(/\?(.*)/s);
  return { path: (path || "graphs").split("/").map(decodeURIComponent), given: new URLSearchParams(search) };
}

// Changes the address without showing the page anew. `element` is the view's, which may have been left meanwhile.
export function remember(element, changes) {
  if (!element.isConnected) return;
  const { path, given } = currentAddress();
  const kept = Object.fromEntries([...given.keys()].map((name) => [name, given.getAll(name)]));
  history.replaceState(null, "", href(path, { ...kept, ...changes }));
}
