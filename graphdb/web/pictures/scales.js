// From a value per node to colours and sizes, each with its legend.

import { numberFormat } from "../common/numbers.js";

// Okabe and Ito's colours come first, which most colour-blind people can tell apart.
export const PALETTE = [
  "#0072b2",
  "#e69f00",
  "#009e73",
  "#d55e00",
  "#cc79a7",
  "#56b4e9",
  "#6a3d9a",
  "#8c564b",
  "#bcbd22",
  "#17202a",
];
const NO_VALUE = "#c5cad1";
const [PALE, DEEP] = [
  [253, 219, 160],
  [140, 29, 4],
];

const finiteValues = (values) =>
  [...values.values()]
    .map(Number)
    .filter(Number.isFinite)
    .sort((a, b) => a - b);

function categories({ title, values }, nodes) {
  const counts = new Map();
  for (const value of values.values()) counts.set(String(value), (counts.get(String(value)) ?? 0) + 1);
  const commonest = [...counts.keys()]
    .sort((a, b) => counts.get(b) - counts.get(a) || a.localeCompare(b))
    .slice(0, PALETTE.length);
  const colors = new Map(commonest.map((value, at) => [value, PALETTE[at]]));
  const entries = [...colors].map(([text, color]) => ({ text, color }));
  const of = (id) => (values.has(id) && colors.get(String(values.get(id)))) || NO_VALUE;
  if (counts.size > colors.size || values.size < nodes)
    entries.push({ text: counts.size > colors.size ? "others" : "none", color: NO_VALUE });
  return { of, legend: { title, entries } };
}

// By rank, since scores are so skewed that an even scale would show one dark node.
function ramp({ title, values }, nodes) {
  const sorted = [...new Set(finiteValues(values))];
  const shares = new Map(sorted.map((value, at) => [value, at / (sorted.length - 1 || 1)]));
  const color = (value) =>
    `#${PALE.map((pale, at) =>
      Math.round(pale + (DEEP[at] - pale) * shares.get(value))
        .toString(16)
        .padStart(2, "0"),
    ).join("")}`;
  const steps = [...new Set([0, 0.25, 0.5, 0.75, 1].map((share) => sorted[Math.round(share * (sorted.length - 1))]))];
  const written = numberFormat("", sorted);
  const entries = sorted.length ? steps.map((value) => ({ text: written(value), color: color(value) })) : [];
  const of = (id) => (shares.has(Number(values.get(id))) ? color(Number(values.get(id))) : NO_VALUE);
  if (values.size < nodes) entries.push({ text: "none", color: NO_VALUE });
  return { of, legend: { title, entries } };
}

// A trait has a `title`, its `values` by node, and says whether it `isCategory`.
export const colorScale = (trait, nodes) => (trait.isCategory ? categories : ramp)(trait, nodes);

export function sizeScale({ title, values }, largest) {
  const sorted = finiteValues(values);
  const [low, high] = [Math.min(sorted[0] ?? 0, 0), sorted.at(-1) ?? 0];
  const radius = (value) => largest * (0.25 + 0.75 * (Math.sqrt((value - low) / (high - low)) || 0));
  const written = numberFormat("", sorted);
  const entries = [...new Set([sorted[0], sorted.at(-1)])]
    .filter(Number.isFinite)
    .map((value) => ({ text: written(value), radius: radius(value) }));
  return { of: (id) => radius(Math.min(Number(values.get(id)), high)), legend: { title, entries } };
}
