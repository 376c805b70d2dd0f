// Unpacks Plotly, and draws the report's charts.

(async ({ nonce }) => {
  const textOf = (id) => document.getElementById(id).textContent;
  const packed = new Blob([Uint8Array.from(atob(textOf("plotly")), (letter) => letter.charCodeAt(0))]);
  const text = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(el("script", { nonce, text }));
  await showCharts(document.querySelector("main"), JSON.parse(textOf("content")));
})(document.currentScript);
