// The controls. Each chart is drawn from them alone, so the two cannot disagree.

const { plots, choices, frames } = content;
const parts = [["The whole period", 0, time.slots], ...Object.values(time.parts).flat()];

// One range for all rounds, so that only the load moves while the slider does.
function atRound(panel) {
  const inView = (series) => series.values.slice(view.first, view.stop);
  const values = [...panel.lines, ...frames].flatMap(inView);
  const low = values.reduce((a, b) => Math.min(a, b), 0);
  const high = values.reduce((a, b) => Math.max(a, b), 0);
  const margin = 0.04 * (high - low) || 1;
  const frame = frames[byId("slider").valueAsNumber];
  byId("position").textContent = frame.label;
  const lines = panel.lines.map((line) =>
    line.look === "band" ? { ...line, values: frame.values } : line,
  );
  return { ...panel, lines, range: [low < 0 ? low - margin : 0, high + margin] };
}

function panelsOf(name) {
  const panels = plots[name];
  if (name === "load") return [atRound(panels[0]), ...panels.slice(1)];
  if (name === "schedule" && timeline) return timelinePanels(panels);
  const chosen = byId(name).querySelector("select")?.selectedIndex;
  return chosen ? choices[name][chosen - 1][1] : panels;
}

function fill(name) {
  const [holder, panels] = [byId(name).querySelector(".charts"), panelsOf(name)];
  for (const figure of [...holder.children].slice(panels.length)) {
    Plotly.purge(figure.children[1]);
    figure.remove();
  }
  // All figures of a section are placed first, since each takes its width from the others.
  while (holder.children.length < panels.length) {
    const figure = holder.appendChild(document.createElement("figure"));
    figure.append(document.createElement("figcaption"), document.createElement("div"));
  }
  panels.forEach((panel, index) => {
    const [caption, chart] = holder.children[index].children;
    const isNew = !chart.panel;
    caption.textContent = panel.title;
    draw(chart, panel);
    if (isNew && !panel.rounds) connectZoom(chart);
  });
}

function fillAll() {
  Object.keys(plots).forEach(fill);
}

function show(first, stop) {
  view.first = Math.max(0, Math.min(Math.floor(first), time.slots - 1));
  view.stop = Math.min(time.slots, Math.max(Math.ceil(stop), view.first + 1));
  const menu = byId("part");
  const isShown = (part) => part?.[1] === view.first && part[2] === view.stop;
  const index = isShown(parts[menu.selectedIndex]) ? menu.selectedIndex : parts.findIndex(isShown);
  menu.selectedIndex = index < 0 ? parts.length : index;
  byId("shown").textContent = spanOf(view.first, view.stop);
  byId("earlier").disabled = view.first === 0;
  byId("later").disabled = view.stop === time.slots && menu.selectedIndex > 0;
  Object.keys(plots).filter((name) => !plots[name][0].rounds).forEach(fill);
}

function connectZoom(chart) {
  chart.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.some(Boolean)) show(...chart.layout.xaxis.range.map(fromAxis));
  });
  // The library counts one tap as two clicks.
  chart.on("plotly_doubleclick", () => byFinger || show(0, time.slots));
}

function connectPeriod() {
  const menu = byId("part");
  const pick = (index) => {
    menu.selectedIndex = index;
    show(...parts[index].slice(1));
  };
  menu.append(new Option(parts[0][0]));
  for (const [label, some] of Object.entries(time.parts)) {
    const group = menu.appendChild(Object.assign(document.createElement("optgroup"), { label }));
    group.append(...some.map(([name]) => new Option(name)));
  }
  menu.append(Object.assign(new Option("Zoomed in"), { hidden: true, disabled: true }));
  menu.addEventListener("change", () => pick(menu.selectedIndex));
  for (const [id, way] of [["earlier", -1], ["later", 1]]) {
    byId(id).addEventListener("click", () => {
      if (menu.selectedIndex < parts.length) return pick(menu.selectedIndex + way);
      const length = view.stop - view.first;
      const first = Math.max(0, Math.min(view.first + way * length, time.slots - length));
      show(first, first + length);
    });
  }
}

function connectPlayer() {
  const [slider, play] = [byId("slider"), byId("play")];
  const last = frames.length - 1;
  let timer = null;
  const go = (index) => {
    slider.value = index;
    fill("load");
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  };
  slider.addEventListener("input", () => {
    stop();
    go(slider.valueAsNumber);
  });
  play.addEventListener("click", () => {
    if (timer !== null) return stop();
    if (slider.valueAsNumber === last) go(0);
    play.textContent = "Pause";
    timer = setInterval(() => {
      go(slider.valueAsNumber + 1);
      if (slider.valueAsNumber === last) stop();
    }, 350);
  });
  slider.max = last;
  slider.value = last;
  slider.hidden = play.hidden = last === 0;
}

function addMenu(name) {
  const menu = document.createElement("select");
  Object.assign(menu, { ariaLabel: "What the charts show", className: "control" });
  menu.setAttribute("autocomplete", "off"); // or Back would restore the menu, and not its chart
  menu.append(new Option("All together"), ...choices[name].map(([label]) => new Option(label)));
  menu.addEventListener("change", () => fill(name));
  byId(name).querySelector(".charts").before(menu);
}

// A chart has a width in pixels, so it is drawn again for another window, and for paper.
function connectWidth() {
  let width = document.body.clientWidth;
  const fit = () => {
    if (width !== (width = document.body.clientWidth)) fillAll();
  };
  const onPaper = (printing) => {
    document.body.classList.toggle("printing", printing);
    fit();
  };
  window.addEventListener("resize", fit);
  window.addEventListener("beforeprint", () => onPaper(true));
  window.addEventListener("afterprint", () => onPaper(false));
  window.matchMedia("print").addEventListener("change", ({ matches }) => onPaper(matches));
}

connectPeriod();
connectPlayer();
Object.keys(choices).forEach(addMenu);
if (timeline) connectFinder(() => fill("schedule"));
show(0, time.slots);
Object.keys(plots).filter((name) => plots[name][0].rounds).forEach(fill);
document.querySelector("#load figure").append(byId("player"));
connectWidth();
