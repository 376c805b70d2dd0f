// A picture as a file, as it is in view.

import { el, saveBlob, setAttributes, svgEl } from "../common/dom.js";

const [GEXF, GEXF_VIZ] = ["http://www.gexf.net/1.2draft", "http://www.gexf.net/1.2draft/viz"];

// XML cannot hold control characters, even escaped.
const asXml = (root) =>
  `<?xml version="1.0" encoding="UTF-8"?>\n${new XMLSerializer().serializeToString(root).replace(/[^\t\n\r -\ufffd]/g, "\ufffd")}`;

export function legendSign({ color = "#8b96a3", radius = 6, width }, x, y) {
  if (width) return svgEl("rect", { x: x - 9, y: y - width / 2, width: 18, height: width, fill: color });
  return svgEl("circle", { cx: x, cy: y, r: radius, fill: color });
}

function withLegend(picture) {
  const [width, height] = [picture.box.clientWidth, picture.box.clientHeight];
  const legend = svgEl("g", { "font-family": "system-ui, sans-serif", "font-size": 12 });
  let y = height;
  for (const { title, entries } of picture.legends) {
    let x = 24 + 7 * title.length;
    y += 34;
    legend.append(svgEl("text", { x: 12, y: y + 4, "font-weight": 700 }, title));
    for (const entry of entries) {
      const [sign, text] = [Math.max(entry.radius ?? 0, 9), entry.text.slice(0, 40)];
      if (x + 2 * sign + 7 * text.length > width) [x, y] = [24, y + 24];
      legend.append(legendSign(entry, x + sign, y), svgEl("text", { x: x + 2 * sign + 4, y: y + 4 }, text));
      x += 2 * sign + 20 + 7 * text.length;
    }
  }
  picture.draw();
  const drawing = setAttributes(picture.svg.cloneNode(true), { width, height });
  return svgEl(
    "svg",
    { width, height: y + 26 },
    svgEl("rect", { width: "100%", height: "100%", fill: "white" }),
    drawing,
    legend,
  );
}

const svgBlob = (picture) => new Blob([asXml(withLegend(picture))], { type: "image/svg+xml" });

async function pngBlob(picture) {
  const image = el("img", { src: `data:image/svg+xml,${encodeURIComponent(await svgBlob(picture).text())}` });
  await image.decode();
  const canvas = el("canvas", { width: 2 * image.width, height: 2 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((done) => canvas.toBlob(done));
}

function gexfBlob(picture) {
  const xml = document.implementation.createDocument(GEXF, "gexf");
  const tag = (name, attributes, children = []) => {
    const made = setAttributes(xml.createElementNS(name.startsWith("viz:") ? GEXF_VIZ : GEXF, name), attributes);
    made.append(...children);
    return made;
  };
  const nodes = [...picture.nodes.values()].map(({ id, name, x, y, radius, color }) => {
    const [r, g, b] = [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
    return tag("node", { id, label: name }, [
      tag("viz:color", { r, g, b }),
      tag("viz:position", { x, y: -y, z: 0 }),
      tag("viz:size", { value: radius }),
    ]);
  });
  const edges = [...picture.edges.values()]
    .filter(({ weight }) => weight !== undefined)
    .map(({ source, target, weight }, id) => tag("edge", { id, source: source.id, target: target.id, weight }));
  const defaultedgetype = picture.directed ? "directed" : "undirected";
  setAttributes(xml.documentElement, { version: "1.2" }).append(
    tag("graph", { defaultedgetype }, [tag("nodes", {}, nodes), tag("edges", {}, edges)]),
  );
  return new Blob([asXml(xml)], { type: "application/xml" });
}

export const PICTURE_FORMATS = { png: pngBlob, svg: svgBlob, gexf: gexfBlob };
export const savePicture = async (picture, format) =>
  saveBlob(await PICTURE_FORMATS[format](picture), `network.${format}`);
