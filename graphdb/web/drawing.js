// The page that Result.draw() makes.

import { caution } from "./common/dom.js";
import { counted } from "./common/numbers.js";
import { cutNote, PictureFrame } from "./pictures/picture-frame.js";
import { Picture } from "./pictures/picture.js";
import { asObjects, isNumeric } from "./common/table.js";

const content = JSON.parse(document.getElementById("content").textContent);
const [edgeRows, nodeRows] = [asObjects(content.edges), content.nodes ? asObjects(content.nodes) : []];
const drawn = new Picture({
  directed: content.directed,
  measure: content.edges.columns.includes("weight") ? "weight" : "",
});
const inOrder = (a, b) => String(a).localeCompare(String(b), "en", { numeric: true });
const periods = [...new Set(edgeRows.map((one) => String(one.snapshot)))].sort(inOrder);
const frame = new PictureFrame(drawn, { stops: periods.length > 1 ? [null, ...periods] : [null] });
const cuts = [
  content.total > edgeRows.length && `Only ${counted(edgeRows.length, "row")} were taken.`,
  cutNote(await drawn.add(edgeRows)),
];

for (const { node, name } of nodeRows)
  if (name && drawn.nodes.has(String(node))) drawn.nodes.get(String(node)).name = String(name);
for (const trait of ["color", "size"].filter((one) => content[one])) {
  const column = content[trait];
  const rows = nodeRows
    .map((one) => ({ node: one.node, snapshot: one.snapshot, value: one[column] }))
    .sort((a, b) => inOrder(a.snapshot, b.snapshot));
  frame.sources[trait] = {
    title: column,
    column,
    rows,
    isNumeric: isNumeric(content.nodes.types[content.nodes.columns.indexOf(column)]),
  };
}
document.querySelector("main").append(...cuts.filter(Boolean).map(caution), frame.element);
frame.refresh();
drawn.fit();
