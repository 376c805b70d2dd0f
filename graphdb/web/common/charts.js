// Shows what graphdb.report.charts describes, in a report and in the console alike.

import { button, caution, el, note, row, sqlShown } from "./dom.js";
import { amountText, plainNumber } from "./numbers.js";
import { table } from "./table.js";

const PLOT_SETTINGS = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };

let fetchingPlotly;

// A report brings Plotly along. The console fetches its 5 MB only for the first chart, since most pages have none.
function fetchPlotly() {
  fetchingPlotly ??= new Promise((onload, reject) => {
    const onerror = () => {
      fetchingPlotly = null;
      reject(new Error("The charting library could not be loaded; check that the server runs, and reload the page."));
    };
    document.head.append(el("script", { src: "console/plotly.js", onload, onerror }));
  });
  return fetchingPlotly;
}

// The element must be in the page, since it is measured.
export async function plot(place, { data, layout }) {
  if (!globalThis.Plotly) await fetchPlotly();
  await Plotly.newPlot(place, data, layout, PLOT_SETTINGS);
}

export const plotPlace = (title) => el("div", { className: "plot", role: "img", "aria-label": title });

function tile([measure, value, earlier]) {
  const change = earlier ? (100 * (value - earlier)) / Math.abs(earlier) : null;
  const written = measure === "total amount" ? amountText : plainNumber;
  const comparison =
    change !== null &&
    el("small", {}, `${change < 0 ? "−" : "+"}${Math.abs(change).toFixed(1)}% from ${written(earlier)}`);
  return el("div", { className: "tile" }, el("b", {}, written(value)), el("span", {}, measure), comparison);
}

function saveButtons(place, { title, figure }) {
  const settings = () => ({
    filename: title.replace(/\W+/g, "_"),
    width: place.clientWidth,
    height: figure.layout.height,
  });
  return ["svg", "png"].map((format) =>
    button(`Save ${format.toUpperCase()}`, () => Plotly.downloadImage(place, { format, ...settings() })),
  );
}

function sectionOf(one, number, nodeHref) {
  let body;
  if (one.figure) body = plotPlace(one.title);
  else if (one.tiles) body = el("div", { className: "tiles" }, one.tiles.map(tile));
  else body = table(one, { names: new Map(Object.entries(one.names)), nodeHref, nullText: "–" });
  const foot = row(one.figure && saveButtons(body, one), sqlShown(one.sql));
  foot.classList.add("tools");
  const section = el(
    "section",
    { id: `part-${number}`, tabIndex: -1 },
    el("h2", {}, one.title),
    one.note && note(one.note),
    body,
    foot,
  );
  return { ...one, body, section };
}

function contents(parts) {
  const entry = ({ title, section }) => {
    const onclick = (event) => {
      event.preventDefault(); // in the console, the address names the page
      section.scrollIntoView();
      section.focus();
    };
    return el("li", {}, el("a", { href: `#${section.id}`, onclick, title }, title));
  };
  return el("ol", { className: "contents", "aria-label": "Contents" }, parts.map(entry));
}

export async function showCharts(parent, content, nodeHref) {
  const { findings, watch_lists, charts, tables, notes, left_out } = content;
  const parts = [...findings, ...watch_lists, ...charts, ...tables].map((one, number) =>
    sectionOf(one, number, nodeHref),
  );
  const sections = parts.map((one) => one.section);
  parent.append(
    contents(parts.slice(findings.length)),
    ...notes.map(caution),
    el("div", { className: "findings" }, sections.slice(0, findings.length)),
    ...sections.slice(findings.length),
  );
  if (left_out.length)
    parent.append(note(`These further tables are saved, and left out here: ${left_out.join(", ")}.`));
  for (const { figure, body } of parts) if (figure) await plot(body, figure);
  parent.dataset.drawn = charts.length;
}
