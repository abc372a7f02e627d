// The values under the pointer or a finger, in a label that stays inside the window.

// Of an axis label such as "Peak, kW" the unit is the end. One such as "Vehicles" has none.
function withUnit(value, label) {
  const unit = label.split(", ").at(-1).replace(/^[A-Z][a-z]+ ?/, "");
  return `${numberOf(value)}${unit.startsWith("%") ? "" : " "}${unit}`.trim();
}

function lineValues(chart, index) {
  const { lines, yLabel } = chart.panel;
  return lines
    .filter((_, place) => chart.data[place].visible !== "legendonly")
    .filter((line) => line.values[index] !== null)
    .map((line) => `${line.label}: ${withUnit(line.values[index], yLabel)}`);
}

// `x` and `y` are shares of the plot's area, from its top left.
function readout(chart, x, y) {
  const { rounds, image } = chart.panel;
  if (rounds) {
    const [low, high] = chart.layout.xaxis.range;
    const distances = rounds.map((round) => Math.abs(round - low - x * (high - low)));
    const index = distances.indexOf(Math.min(...distances));
    return [`Round ${numberOf(rounds[index])}`, ...lineValues(chart, index)];
  }
  const slot = Math.floor(view.first + x * (view.stop - view.first));
  if (!image) return [spanOf(slot, slot + 1), ...lineValues(chart, slot)];
  const column = image.slots.findLastIndex((edge) => edge <= slot);
  const row = image.rows.findLastIndex((edge) => edge <= y * image.rows.at(-1));
  const [first, last] = [image.rows[row] + 1, image.rows[row + 1]].map(numberOf);
  const name = image.names?.[row] ?? `Vehicles ${first} to ${last}, each`;
  const value = withUnit(image.values[row][column] ?? 0, image.label);
  return [spanOf(image.slots[column], image.slots[column + 1]), `${name}: ${value}`];
}

let byFinger = false;

function point(event) {
  byFinger = event.pointerType === "touch";
  const [tip, chart] = [byId("tip"), event.target.closest?.(".js-plotly-plot")];
  const area = chart?.querySelector(".nsewdrag").getBoundingClientRect();
  const x = area && (event.clientX - area.left) / area.width;
  const y = area && (event.clientY - area.top) / area.height;
  tip.hidden = !(x >= 0 && x < 1 && y >= 0 && y < 1);
  if (tip.hidden) return;
  tip.textContent = readout(chart, x, y).join("\n");
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  const above = event.clientY - tip.offsetHeight - 16;
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 12, room))}px`;
  tip.style.top = `${above < 4 ? event.clientY + 20 : above}px`;
}

document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
document.addEventListener("scroll", () => (byId("tip").hidden = true));
