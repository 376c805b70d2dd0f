// Unpacks Plotly, and shows the report.

import { showCharts } from "./common/charts.js";
import { el } from "./common/dom.js";

const textOf = (id) => document.getElementById(id).textContent;
const packed = new Blob([Uint8Array.from(atob(textOf("plotly")), (letter) => letter.charCodeAt(0))]);
const unpacked = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
document.head.append(el("script", { nonce: document.querySelector("script[type=module]").nonce, text: unpacked }));
await showCharts(document.querySelector("main"), JSON.parse(textOf("content")));
