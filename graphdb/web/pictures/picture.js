// A network as SVG. It is drawn in the screen's own units, so that lines and names keep their size at any zoom.

import { el, fill, setAttributes, svgEl } from "../common/dom.js";
import { arrange } from "./layout.js";
import { amountText, plainNumber } from "../common/numbers.js";
import { colorScale, PALETTE, sizeScale } from "./scales.js";

export const [MOST_NODES, MOST_EDGES] = [2000, 6000];
const [MOST_LABELS, MOST_AMOUNTS, LONGEST_NAME] = [120, 40, 28];
const [LINE, FAINT_LINE, MARKED, NEGATIVE] = ["#8b96a3", "#c9d6e4", "#17202a", "#d55e00"];

// A line and its arrow as one outline. Where there is an edge back, each keeps to its own side.
function edgeShape({ source, target, width, back }, directed) {
  if (source === target) {
    const [r, inner] = [6 + width, 6];
    const ring = (radius, turn) =>
      `M${source.left} ${source.top - source.radius - 4 - radius}a${radius} ${radius} 0 1 ${turn} ${turn ? -0.1 : 0.1} 0z`;
    return ring(r, 1) + ring(inner, 0);
  }
  const length = Math.hypot(target.left - source.left, target.top - source.top) || 1;
  const [ux, uy] = [(target.left - source.left) / length, (target.top - source.top) / length];
  const aside = back?.weight === undefined ? 0 : width / 2 + 1.5;
  const at = (along, across) =>
    `${(source.left + ux * along - uy * (across + aside)).toFixed(1)} ${(source.top + uy * along + ux * (across + aside)).toFixed(1)}`;
  const half = width / 2;
  if (!directed) return `M${at(0, half)}L${at(length, half)} ${at(length, -half)} ${at(0, -half)}z`;
  const tip = Math.max(length - target.radius - 1, 1);
  const head = Math.min(6 + 1.3 * width, tip / 2);
  const [neck, wing] = [tip - head, half + head / 3];
  return `M${at(0, half)}L${at(neck, half)} ${at(neck, wing)} ${at(tip, 0)} ${at(neck, -wing)} ${at(neck, -half)} ${at(0, -half)}z`;
}

export class Picture {
  nodes = new Map();
  edges = new Map();
  view = { x: 0, y: 0, scale: 1 };
  stretch = 1; // sideways, to fill the box and leave room for names
  snapshot = null; // null is all of them
  selected = null;
  traits = { color: null, size: null };
  legends = [];

  // `measure` says what an edge's weight is, and is empty where edges have none.
  constructor({ directed, measure }) {
    Object.assign(this, { directed, measure });
    this.layers = { edges: svgEl("g"), nodes: svgEl("g", { stroke: "white" }), labels: svgEl("g") };
    setAttributes(this.layers.labels, {
      ...{ "font-family": "system-ui, sans-serif", "text-anchor": "middle", "pointer-events": "none" },
      ...{ stroke: "white", "stroke-width": 3, "stroke-linejoin": "round", "paint-order": "stroke" },
    });
    this.svg = svgEl("svg", {}, Object.values(this.layers));
    this.box = el(
      "div",
      { className: "picture", tabIndex: 0, role: "application", "aria-label": "The network" },
      this.svg,
    );
  }

  node(id) {
    if (!this.nodes.has(id)) {
      const node = { id, name: id, edges: [], shape: svgEl("circle", {}, svgEl("title")) };
      node.shape.node = node;
      this.layers.nodes.append(node.shape);
      this.nodes.set(id, node);
    }
    return this.nodes.get(id);
  }

  keyOf = (source, target) => JSON.stringify(this.directed || source < target ? [source, target] : [target, source]);

  // Rows of source, target, weight, snapshot and `isAside`, for those that have no width. An edge
  // that is drawn already stays as it is.
  // Returns how many edges found no room; the lightest are left out.
  async add(rows, { ids = [] } = {}) {
    const fresh = new Map();
    for (const { source, target, weight, snapshot, isAside } of rows) {
      const key = this.keyOf(String(source), String(target));
      if (source === null || target === null || this.edges.has(key) || (isAside && fresh.get(key)?.isAside === false))
        continue;
      if (!fresh.has(key))
        fresh.set(key, {
          ends: [String(source), String(target)],
          weights: new Map(),
          total: 0,
          isAside: Boolean(isAside),
        });
      const [edge, amount] = [fresh.get(key), Number.isFinite(Number(weight ?? 1)) ? Number(weight ?? 1) : 0];
      edge.weights.set(String(snapshot), (edge.weights.get(String(snapshot)) ?? 0) + amount);
      edge.total += amount;
    }
    ids.forEach((id) => this.node(id));
    let leftOut = 0;
    for (const [key, edge] of [...fresh].sort((a, b) => Math.abs(b[1].total) - Math.abs(a[1].total))) {
      const newcomers = edge.ends.filter((id) => !this.nodes.has(id)).length;
      if (this.edges.size >= MOST_EDGES || this.nodes.size + newcomers > MOST_NODES) leftOut++;
      else this.addEdge(key, edge);
    }
    await arrange([...this.nodes.values()], [...this.edges.values()]);
    return leftOut;
  }

  addEdge(key, edge) {
    [edge.source, edge.target] = edge.ends.map((id) => this.node(id));
    edge.back = this.edges.get(this.keyOf(edge.ends[1], edge.ends[0]));
    if (edge.back) edge.back.back = edge;
    edge.shape = svgEl("path", {}, svgEl("title"));
    for (const end of new Set([edge.source, edge.target])) end.edges.push(edge);
    this.layers.edges.prepend(edge.shape);
    this.edges.set(key, edge);
  }

  // After a change of the data, the snapshot, the traits or the selection.
  restyle() {
    const edges = [...this.edges.values()];
    for (const edge of edges) edge.weight = this.snapshot === null ? edge.total : edge.weights.get(this.snapshot);
    this.legends = [...this.styleNodes(), ...this.styleEdges(edges)];
    this.draw();
  }

  styleNodes() {
    const nodes = [...this.nodes.values()];
    const degrees = new Map(
      nodes.map((node) => [node.id, node.edges.filter((edge) => edge.weight !== undefined).length]),
    );
    const largest = nodes.length > 600 ? 8 : nodes.length > 25 ? 12 : 16;
    const size = sizeScale(this.traits.size ?? { title: "edges drawn", values: degrees }, largest);
    const color = this.traits.color && colorScale(this.traits.color, nodes.length);
    for (const node of nodes) {
      const isMarked = node === this.selected || node.isCentre;
      Object.assign(node, { radius: size.of(node.id), color: color?.of(node.id) ?? PALETTE[node.isCentre ? 1 : 0] });
      node.isFaded = node.edges.length > 0 && !degrees.get(node.id);
      const outline = { stroke: isMarked ? MARKED : "white", "stroke-width": node === this.selected ? 3 : 1.2 };
      setAttributes(node.shape, {
        r: node.radius,
        fill: node.color,
        "fill-opacity": node.isFaded ? 0.25 : 1,
        ...outline,
      });
      node.shape.firstChild.textContent = this.describe(node).join("\n");
    }
    return [
      color && { ...color.legend, title: `Colour: ${color.legend.title}` },
      { ...size.legend, title: `Size: ${size.legend.title}` },
    ].filter(Boolean);
  }

  describe(node) {
    const traits = [
      ...new Map(
        Object.values(this.traits)
          .filter(Boolean)
          .map((trait) => [trait.title, trait.values.get(node.id)]),
      ),
    ];
    const shown = (value) => (typeof value === "number" ? plainNumber(value) : (value ?? "none"));
    return [
      node.name === node.id ? node.id : `${node.name} (${node.id})`,
      ...traits.map(([title, value]) => `${title}: ${shown(value)}`),
    ];
  }

  styleEdges(edges) {
    // One scale for every snapshot, so that widths compare as the slider moves.
    const weightsOf = (edge) => (this.snapshot === null ? [edge.total] : [...edge.weights.values()]);
    const weights = edges.filter((edge) => !edge.isAside).flatMap(weightsOf);
    const heaviest = weights.reduce((most, weight) => Math.max(most, Math.abs(weight)), 0);
    this.written =
      weights.every(Number.isInteger) && heaviest < 100 ? plainNumber : heaviest < 1 ? plainNumber : amountText;
    const [thinnest, widest] = edges.length > 500 ? [0.5, 4] : edges.length > 60 ? [0.8, 5] : [1, 8];
    const bend = Number.isInteger(heaviest) && heaviest < 10 ? 1.5 : 0.5; // amounts span many sizes, and counts few
    this.isWeighted = Boolean(this.measure) && weights.some((weight) => weight !== 1);
    for (const edge of edges) {
      edge.shape.setAttribute("display", edge.weight === undefined ? "none" : "inline");
      if (edge.weight === undefined) continue;
      const share = this.isWeighted && !edge.isAside ? (Math.abs(edge.weight) / heaviest) ** bend || 0 : 0.05;
      edge.width = thinnest + (widest - thinnest) * share;
      const isMarked = edge.source === this.selected || edge.target === this.selected;
      const color = edge.weight < 0 ? NEGATIVE : edge.isAside ? FAINT_LINE : isMarked ? MARKED : LINE;
      setAttributes(edge.shape, { fill: color, "fill-opacity": edges.length > 500 && !isMarked ? 0.45 : 0.8 });
      const amount = this.isWeighted && !edge.isAside ? `: ${this.written(edge.weight)}` : "";
      edge.shape.firstChild.textContent = `${edge.source.name} ${this.directed ? "→" : "–"} ${edge.target.name}${amount}`;
    }
    const entries = [
      this.isWeighted && { text: this.written(heaviest), width: widest, color: LINE },
      weights.some((weight) => weight < 0) && { text: "below 0", width: 3, color: NEGATIVE },
      edges.some((edge) => edge.isAside) && { text: "other edges", width: 2, color: FAINT_LINE },
    ].filter(Boolean);
    return entries.length ? [{ title: this.isWeighted ? `Width: ${this.measure}` : "Edges", entries }] : [];
  }

  fit() {
    const [width, height, nodes] = [this.box.clientWidth, this.box.clientHeight, [...this.nodes.values()]];
    if (!nodes.length || !width) return;
    const span = (axis) => [Math.min(...nodes.map((node) => node[axis])), Math.max(...nodes.map((node) => node[axis]))];
    const [[left, right], [top, bottom]] = [span("x"), span("y")];
    const across = Math.min((width - Math.min(160, width / 4)) / (right - left || 1), 3.5);
    const down = Math.min((height - 70) / (bottom - top || 1), 2.5);
    this.stretch = Math.min(Math.max(across / down, 0.4), 1.8);
    const scale = Math.min(across / this.stretch, down);
    this.view = {
      scale,
      x: (width - scale * this.stretch * (left + right)) / 2,
      y: (height - scale * (top + bottom)) / 2,
    };
    this.draw();
  }

  // During a gesture the browser only moves the finished drawing, which is smooth at any size.
  preview() {
    const { view, drawn } = this;
    const factor = view.scale / drawn.scale;
    this.svg.style.transform = `translate(${view.x - drawn.x * factor}px, ${view.y - drawn.y * factor}px) scale(${factor})`;
  }

  draw(nodes = this.nodes.values(), edges = this.edges.values()) {
    this.drawn = { ...this.view };
    this.svg.style.transform = "";
    for (const node of nodes) {
      [node.left, node.top] = [
        this.view.x + node.x * this.view.scale * this.stretch,
        this.view.y + node.y * this.view.scale,
      ];
      setAttributes(node.shape, { cx: node.left.toFixed(1), cy: node.top.toFixed(1) });
    }
    for (const edge of edges)
      if (edge.weight !== undefined) edge.shape.setAttribute("d", edgeShape(edge, this.directed));
    this.drawLabels();
  }

  // The most important first, and none over another. Zooming in makes room for more.
  drawLabels() {
    const [width, height, taken, labels] = [this.box.clientWidth, this.box.clientHeight, [], []];
    const place = (text, x, y, size, style) => {
      const half = text.length * size * 0.29 + 2;
      const isFree = !taken.some((one) => Math.abs(one.x - x) < one.half + half && Math.abs(one.y - y) < size + 3);
      if (!isFree || x < 0 || x > width || y < 0 || y > height || labels.length >= MOST_LABELS) return false;
      taken.push({ x, y, half });
      return labels.push(
        svgEl("text", { x: Math.min(Math.max(x, half), width - half), y, "font-size": size, ...style }, text),
      );
    };
    const importance = (node) => (node === this.selected ? 2000 : node.isCentre ? 1000 : node.radius);
    for (const node of [...this.nodes.values()].sort((a, b) => importance(b) - importance(a))) {
      if (labels.length >= MOST_LABELS) break;
      const name =
        [...node.name].length > LONGEST_NAME ? `${[...node.name].slice(0, LONGEST_NAME - 1).join("")}…` : node.name;
      const style = { fill: node.isFaded ? LINE : MARKED, "font-weight": importance(node) >= 1000 ? 700 : 400 };
      // On the side with fewer edges, where it hides fewer arrows.
      const pullDown = node.edges.reduce(
        (sum, { source, target }) => sum + Math.sign(source.top + target.top - 2 * node.top),
        0,
      );
      const [above, below] = [node.top - node.radius - 5, node.top + node.radius + 13];
      (pullDown > 0 ? [above, below] : [below, above]).some((y) => place(name, node.left, y, 12, style));
    }
    const visible = (edges) =>
      edges.filter((edge) => edge.weight !== undefined && !edge.isAside && edge.source !== edge.target);
    const all = visible([...this.edges.values()]);
    const priced = !this.isWeighted
      ? []
      : all.length <= MOST_AMOUNTS
        ? all
        : visible(this.selected?.edges ?? []).slice(0, MOST_AMOUNTS);
    for (const { source, target, weight, back } of priced) {
      const along = (axis, share) => source[axis] + (target[axis] - source[axis]) * share;
      (back ? [0.68, 0.58] : [0.5, 0.35, 0.65]).some((share) =>
        place(this.written(weight), along("left", share), along("top", share) + 3, 10, { fill: "#46505a" }),
      );
    }
    fill(this.layers.labels, labels);
  }
}
