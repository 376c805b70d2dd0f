// Draws what graphdb.report.charts describes, in a report and in the console alike.

async function showCharts(parent, { notes, charts }) {
  parent.append(...notes.map(note));
  const settings = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };
  for (const chart of charts) {
    const plot = el("div", { className: "plot", role: "img", "aria-label": chart.title });
    const filename = chart.title.replace(/\W+/g, "_");
    const save = (format) =>
      button(`Save ${format.toUpperCase()}`, () =>
        Plotly.downloadImage(plot, { format, filename, width: plot.clientWidth, height: chart.figure.layout.height }),
      );
    const sql = el("details", {}, el("summary", {}, "SQL"), el("pre", {}, chart.sql));
    const foot = el("div", { className: "row" }, save("svg"), save("png"), sql);
    parent.append(el("section", {}, el("h2", {}, chart.title), chart.note && note(chart.note), plot, foot));
    await Plotly.newPlot(plot, chart.figure.data, chart.figure.layout, settings);
  }
  parent.dataset.drawn = charts.length;
}
