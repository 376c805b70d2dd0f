// A picture with its slider, buttons and legend, in the console and in a notebook alike.

import { button, el, fill, row, svgEl } from "../common/dom.js";
import { followGestures, KEYS_HELP, zoom } from "./gestures.js";
import { counted, isLabel, plainNumber } from "../common/numbers.js";
import { legendSign, PICTURE_FORMATS, savePicture } from "./picture-files.js";
import { MOST_EDGES, MOST_NODES } from "./picture.js";

export const cutNote = (leftOut) =>
  leftOut
    ? `A picture holds ${counted(MOST_NODES, "node")} and ${counted(MOST_EDGES, "edge")}, so the lightest ${counted(leftOut, "edge")} are left out.`
    : "";

// From rows of node, value and perhaps snapshot, in order of time. A snapshot that has no values shows the last ones.
export function traitAt(snapshot, { title, column, isNumeric, rows }) {
  const label = rows.some((one) => one.snapshot === snapshot) ? snapshot : rows.at(-1)?.snapshot;
  const values = new Map(
    rows.filter((one) => one.snapshot === label && one.value !== null).map((one) => [String(one.node), one.value]),
  );
  return {
    title: label && label !== "all" ? `${title}, ${label}` : title,
    values,
    isCategory: !isNumeric || isLabel(column),
  };
}

export class PictureFrame {
  // For `color` and `size`, what `traitAt` takes.
  sources = {};

  // `stops` are the slider's snapshots, with null for all together.
  constructor(picture, { stops, onChoose = () => {}, onOpen = () => {}, onSlide = () => {} }) {
    Object.assign(this, { picture, onChoose });
    this.legend = el("div", { className: "legend" });
    this.chosen = el("div", { className: "row chosen", "aria-live": "polite" });
    this.size = el("small", { role: "status" });
    this.period = el("span");
    const value = Math.max(stops.indexOf(picture.snapshot), 0);
    const slider = el("input", { type: "range", min: 0, max: stops.length - 1, value, "aria-label": "Snapshot" });
    slider.oninput = () => {
      picture.snapshot = stops[slider.value];
      this.refresh();
      slider.setAttribute("aria-valuetext", this.period.textContent);
      onSlide();
    };
    const zooms = [
      button("+", () => zoom(picture, 1.4), { "aria-label": "Zoom in" }),
      button("−", () => zoom(picture, 1 / 1.4), { "aria-label": "Zoom out" }),
      button("Fit", () => picture.fit()),
    ];
    const saves = Object.keys(PICTURE_FORMATS).map((format) =>
      button(`Save ${format.toUpperCase()}`, () => savePicture(picture, format)),
    );
    const top = row(zooms, stops.length > 1 && el("span", { className: "slider" }, slider, this.period), this.size);
    this.element = el("div", {}, top, picture.box, this.chosen, this.legend, row(saves, el("small", {}, KEYS_HELP)));
    followGestures(
      picture,
      (node) => this.choose(node),
      () => picture.selected && onOpen(picture.selected),
    );
    new ResizeObserver(() => picture.drawn && picture.fit()).observe(picture.box);
  }

  choose(node) {
    this.picture.selected = node ?? null;
    this.refresh();
  }

  refresh() {
    const { picture } = this;
    for (const name of ["color", "size"])
      picture.traits[name] = this.sources[name] ? traitAt(picture.snapshot, this.sources[name]) : null;
    picture.restyle();
    this.period.textContent = picture.snapshot ?? "all, added up";
    const edges = [...picture.edges.values()].filter((edge) => edge.weight !== undefined);
    const present = [...picture.nodes.values()].filter((node) => !node.isFaded).length;
    this.size.textContent = `${present < picture.nodes.size ? `${plainNumber(present)} of ` : ""}${counted(picture.nodes.size, "node")} and ${counted(edges.length, "edge")}`;
    const entry = (one) => {
      const half = Math.max(one.radius ?? 0, 9);
      return el("span", {}, svgEl("svg", { width: 2 * half, height: 2 * half }, legendSign(one, half, half)), one.text);
    };
    fill(
      this.legend,
      picture.legends.map(({ title, entries }) => el("div", {}, el("b", {}, title), entries.map(entry))),
    );
    const [name, ...traits] = picture.selected ? picture.describe(picture.selected) : [];
    fill(
      this.chosen,
      name && [el("b", {}, name), traits.map((text) => el("span", {}, text)), this.onChoose(picture.selected)],
    );
  }
}
