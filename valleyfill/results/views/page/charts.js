// Draws a panel, as charts.py describes it, for the time in view.

const config = {
  displaylogo: false,
  // A list of our own, since the library's has a button that uploads the chart.
  modeBarButtons: [["toImage"]],
  showTips: false,
};
const ROW_PIXELS = 18;
const touch = window.matchMedia("(pointer: coarse)").matches;

// The library reads markup in a label.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const range = (first, stop) => Array.from({ length: stop - first }, (_, index) => first + index);

function lineTrace(panel, line, edges) {
  const width = line.look === "band" ? 2.5 : 1.6;
  const dash = line.look === "dashed" ? "dash" : "solid";
  const trace = { name: line.label, line: { color: line.color, width, dash } };
  if (panel.rounds) {
    const mode = panel.rounds.length <= 60 ? "lines+markers" : "lines";
    return { ...trace, x: panel.rounds, y: line.values, mode, marker: { size: 5 } };
  }
  trace.line.shape = "hv";
  if (edges.length > content.crowdedSlots && dash === "solid") trace.line.width /= 2;
  const values = line.values.slice(view.first, view.stop);
  const whole = !values.includes(null); // the library would fill across a gap
  const fill = (whole && { area: "tozeroy", band: "tonexty" }[line.look]) || "none";
  const fillcolor = `${line.color}33`;
  return { ...trace, x: edges, y: [...values, values.at(-1)], mode: "lines", fill, fillcolor };
}

function imageTraces(image) {
  const cells = { type: "heatmap", x: image.slots.map(toAxis), y: image.rows };
  if (image.names) cells.ygap = 2;
  const scale = {
    orientation: "h",
    title: { text: image.label, side: "top" },
    ...{ x: 1, xanchor: "right", y: 1, yanchor: "bottom", ypad: 8 },
    ...{ lenmode: "pixels", len: 210, thickness: 8, outlinewidth: 0, tickangle: 0 },
    tickvals: [...new Set([image.low, 0, image.high])],
    tickformat: ",.3~r",
  };
  const colors = { zmin: image.low, zmax: image.high, colorscale: image.stops, colorbar: scale };
  const traces = [{ ...cells, z: image.values, ...colors }];
  if (!image.stays) return traces;
  const colorscale = [0, 1].map((place) => [place, image.idle]);
  return [{ ...cells, z: image.stays, zmin: 0, zmax: 1, colorscale, showscale: false }, ...traces];
}

function xAxis(panel) {
  if (panel.rounds) {
    const few = panel.rounds.length < 8;
    return { title: { text: "Round" }, tickformat: ",d", ...(few && { dtick: 1 }) };
  }
  const inDays = time.dated && (view.stop - view.first) * time.slot_minutes > 4 * 1440;
  return {
    type: "date",
    range: [view.first, view.stop].map(toAxis),
    tickangle: 0,
    ticklabeloverflow: "allow", // only the first label has the date
    tickformat: inDays ? "%e %b\n%Y" : time.dated ? "%H:%M\n%e %b" : "%H:%M",
  };
}

// Under a colour scale, the library would put an axis title among the dates.
function timeLabel() {
  const place = { xref: "paper", x: 0.5, yref: "paper", y: 0, yanchor: "top", yshift: -38 };
  return { ...place, text: axisLabel(), showarrow: false };
}

function yAxis(panel, narrow) {
  const title = { text: panel.yLabel, standoff: 6 };
  const axis = { title, separatethousands: true, fixedrange: !panel.rounds };
  if (panel.image) {
    const { rows, names } = panel.image;
    const most = narrow ? 14 : 30;
    const brief = (name) => (name.length > most ? `…${name.slice(1 - most)}` : name);
    let ticks = rows.length < 10 ? { dtick: 1 } : { tickformat: ",d" };
    if (names) {
      ticks = { tickvals: names.map((_, row) => row + 0.5), ticktext: names.map(brief).map(plain) };
    }
    return { ...axis, ...ticks, range: [rows.at(-1), 0], showgrid: false, zeroline: false };
  }
  if (panel.scale === "log") {
    const values = panel.lines.flatMap((line) => line.values).filter((value) => value > 0);
    const low = Math.floor(Math.log10(Math.min(...values)) - 0.05);
    const high = Math.ceil(Math.log10(Math.max(...values)) + 0.05);
    const dtick = Math.ceil((high - low) / 7);
    const labels = low < -4 ? { exponentformat: "power" } : { tickformat: ",~f" };
    return { ...axis, type: "log", range: [low, high], dtick, ...labels };
  }
  const rangemode = panel.scale === "from_zero" ? "tozero" : "normal";
  return { ...axis, rangemode, exponentformat: "none", ...(panel.range && { range: panel.range }) };
}

function heightOf(panel) {
  if (panel.image?.names) return 170 + Math.max(2, panel.image.names.length) * ROW_PIXELS;
  const tall = panel.image || (!panel.rounds && panel.lines.length > 2);
  return tall ? 340 : 220;
}

function draw(chart, panel) {
  const narrow = document.body.clientWidth <= 600;
  const edges = panel.rounds ? [] : range(view.first, view.stop + 1).map(toAxis);
  const traces = panel.lines.map((line) => lineTrace(panel, line, edges));
  if (panel.image) traces.push(...imageTraces(panel.image));
  const axis = {
    automargin: true,
    gridcolor: "#e9ecef",
    zerolinecolor: "#9aa5b1",
    ticks: "outside",
    tickcolor: "#dde2e7",
  };
  const layout = {
    width: chart.parentElement.clientWidth,
    height: heightOf(panel),
    font: { family: "system-ui, sans-serif", size: narrow ? 11 : 12, color: "#1f2933" },
    margin: { l: narrow ? 48 : 80, r: 22, t: panel.image ? 40 : 12, b: panel.rounds ? 44 : 64 },
    showlegend: panel.lines.length > 1,
    legend: {
      ...{ orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      uirevision: 1, // a line that the reader has hidden stays so
    },
    hovermode: false, // the library would name the nearest edge, and not the slot; see pointer.js
    dragmode: narrow || touch ? false : "zoom", // on a phone a drag must scroll the page
    xaxis: { ...axis, ...xAxis(panel) },
    yaxis: { ...axis, ...yAxis(panel, narrow) },
    annotations: panel.rounds ? [] : [timeLabel()],
  };
  chart.panel = panel;
  chart.style.height = `${layout.height}px`;
  const doubleClick = panel.rounds ? "reset" : false; // over time, report.js resets all charts
  const displayModeBar = narrow || touch ? false : "hover";
  Plotly.react(chart, traces, layout, { ...config, doubleClick, displayModeBar });
}
