// The content of the page, and its times. A time is a number of slots from the start.
"use strict";

const content = JSON.parse(document.getElementById("content").textContent);
const { time } = content;
const byId = (id) => document.getElementById(id);
// What all charts over time show.
const view = { first: 0, stop: time.slots };

const slotMs = time.slot_minutes * 60000;
const offsetAt = (slot) => time.offsets.findLast(([first]) => first <= slot)[1];
// A date whose UTC fields are the site's clock, so that the browser's zone plays no part.
const wall = (slot, offset = offsetAt(slot)) =>
  new Date(time.start_seconds * 1000 + slot * slotMs + offset * 60000);

// An axis keeps the offset with which it begins, so that it never folds.
const toAxis = (slot) => wall(slot, offsetAt(view.first)).toISOString().slice(0, 19);

function fromAxis(text) {
  const [day, clock = "00"] = text.split(/[ T]/);
  const [hours, minutes = 0] = clock.split(":").map(Number);
  const ms = Date.parse(day) + (hours * 60 + minutes) * 60000;
  return (ms - wall(0, offsetAt(view.first))) / slotMs;
}

function axisLabel() {
  const offset = offsetAt(view.first);
  if (time.offsets.some(([slot]) => view.first < slot && slot < view.stop)) {
    const size = new Date(Math.abs(offset) * 60000).toISOString().slice(11, 16);
    return `Time (UTC${offset < 0 ? "-" : "+"}${size} throughout)`;
  }
  return time.zone ? `Time (${time.zone})` : "Time";
}

function dayOf(slot) {
  if (time.dated) return wall(slot).toUTCString().slice(0, 11).replace(/, 0?/, " ");
  const [start, now] = [0, slot].map((each) => Math.floor(wall(each) / 86400000));
  return time.slots * time.slot_minutes > 1440 ? `day ${now - start + 1}` : "";
}

function spanOf(first, stop) {
  const clock = (slot) => wall(slot).toISOString().slice(11, 16);
  const end = dayOf(stop) === dayOf(first) ? "" : `${dayOf(stop)} `;
  return `${dayOf(first)} ${clock(first)} to ${end}${clock(stop)}`.trim();
}

function numberOf(value) {
  const small = Math.abs(value) < 1;
  const digits = small ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 };
  return value.toLocaleString("en", digits);
}
