// Who charges when: named rows for the stays in view, from what schedule.py gives.

const { timeline } = content;
const MOST_ROWS = 200;
const PAGE_ROWS = 40; // so that a chart fits on a sheet of paper
const LEAST_COLUMNS = 288; // a day in slots of 5 min

const stays = timeline?.ids.map((id, index) => {
  const flat = timeline.stretches[index];
  const stretches = range(0, flat.length / 3).map((each) => {
    const [first, slots, kw] = flat.slice(3 * each, 3 * each + 3);
    return { first, stop: first + slots, kw };
  });
  const [first, stop] = timeline.windows.length
    ? timeline.windows.map((ends) => ends[index])
    : [stretches[0]?.first ?? 0, stretches.at(-1)?.stop ?? 0];
  return { id, row: timeline.rows[index], first, stop, stretches, short: timeline.shortKwh[index] };
});

// A whole name wins over those that only contain it: van1 is not van10.
function called(text) {
  const wanted = text.trim().toLowerCase();
  const names = (stay) => [stay.id, timeline.names[stay.row]].map((name) => name.toLowerCase());
  const those = (fits) => stays.filter((stay) => names(stay).some(fits));
  const exact = those((name) => name === wanted);
  return exact.length ? exact : those((name) => name.includes(wanted));
}

// With more slots than pixels, a column shows the highest power in it, so that none is lost.
function rowsPanel(rows, shown, pixels) {
  const count = view.stop - view.first;
  const step = Math.ceil(count / Math.max(LEAST_COLUMNS, pixels / 2));
  const slots = [...range(0, Math.ceil(count / step)).map((n) => view.first + n * step), view.stop];
  const columns = (spans) => {
    const kw = new Float64Array(count);
    for (const { first, stop, kw: power = 1 } of spans) {
      const end = Math.min(stop - view.first, count);
      for (let slot = Math.max(first - view.first, 0); slot < end; slot++) kw[slot] += power;
    }
    const larger = (a, b) => (Math.abs(b) > Math.abs(a) ? b : a);
    const highest = (n) => kw.subarray(n * step, (n + 1) * step).reduce(larger);
    return slots.slice(1).map((_, n) => highest(n) || null);
  };
  const own = rows.map((row) => shown.filter((stay) => stay.row === row));
  const image = {
    ...timeline.colors,
    slots,
    rows: range(0, rows.length + 1),
    names: rows.map((row) => timeline.names[row]),
    label: step > 1 ? "kW at most" : "kW",
    values: own.map((some) => columns(some.flatMap((stay) => stay.stretches))),
    stays: timeline.windows.length ? own.map(columns) : null,
  };
  return { title: "", yLabel: "", lines: [], image };
}

function timesTable(shown) {
  const table = document.createElement("table");
  const addRow = (part, cells) =>
    part.insertRow().append(
      ...cells.map((text, column) => {
        const cell = document.createElement(part === table.tHead ? "th" : "td");
        return Object.assign(cell, { textContent: text, className: column > 1 ? "number" : "" });
      }),
    );
  addRow(table.createTHead(), ["Id", "Charges", "Highest kW", "kWh"]);
  const body = table.createTBody();
  for (const stay of shown) {
    const runs = [];
    for (const { first, stop, kw } of stay.stretches) {
      const last = runs.at(-1);
      if (last?.stop !== first || last.kwh * kw < 0) runs.push({ first, kw: 0, kwh: 0 });
      const run = runs.at(-1);
      run.stop = stop;
      run.kw = Math.max(run.kw, Math.abs(kw));
      run.kwh += (kw * (stop - first) * time.slot_minutes) / 60;
    }
    for (const { first, stop, kw, kwh } of runs) {
      const when = spanOf(first, stop) + (kwh < 0 ? ", feeding back" : "");
      addRow(body, [stay.id, when, kw.toFixed(2), kwh.toFixed(2)]);
    }
    if (stay.short) addRow(body, [stay.id, `leaves ${numberOf(stay.short)} kWh short`, "", ""]);
  }
  return table;
}

// The panels for the name that is sought, or the `summary` if there are too many rows.
function timelinePanels(summary) {
  const section = byId("schedule");
  const sought = byId("find").value.trim();
  const whole = view.stop - view.first === time.slots;
  const named = sought ? called(sought) : stays;
  const shown = named.filter((stay) => whole || (stay.first < view.stop && stay.stop > view.first));
  const rows = [...new Set(shown.map((stay) => stay.row))].sort((a, b) => a - b);
  const told = sought ? [`${named.length ? "Only" : "No name has"} “${sought}”.`] : [];
  if (named.length && !rows.length) told.push("Nobody is there in this time.");
  if (rows.length > MOST_ROWS) {
    told.push(`${numberOf(rows.length)} rows are too many to name, so this is the whole fleet.`);
    told.push("Find a name, or show a shorter time.");
  } else if (rows.length && timeline.windows.length) {
    told.push("Grey is plugged in, and drawing little or nothing.");
  }
  byId("found").textContent = told.join(" ");
  const single = sought && rows.length === 1;
  section.querySelector("#times").replaceChildren(...(single ? [timesTable(shown)] : []));
  if (rows.length > MOST_ROWS) return summary;
  const pages = Math.ceil(rows.length / PAGE_ROWS);
  const size = Math.ceil(rows.length / pages);
  return range(0, pages).map((page) =>
    rowsPanel(rows.slice(page * size, (page + 1) * size), shown, section.clientWidth),
  );
}

function connectFinder(changed) {
  const charts = document.querySelector("#schedule .charts");
  charts.before(Object.assign(byId("finder"), { hidden: false }));
  charts.after(Object.assign(document.createElement("div"), { id: "times", className: "scroll" }));
  byId("names").append(...timeline.names.slice(0, 1000).map((name) => new Option(name)));
  byId("find").addEventListener("input", changed);
}
