// The heat map of counts, with days across and hours down, in which a wrong clock or a lost lane shows at a glance. A
// click shows that day in the hourly chart.

import { card, colour, h, keepPainted, legend } from "./dom.js";
import { describe, endOf, isCorrected, isFilled, timeOf, valueOf } from "./hours.js";
import { Y_AXIS_WIDTH, calendarTicks, font, ticksFor } from "./plot.js";
import { DAY, HOUR } from "./time.js";

const HINT = "Click a day to see it in the chart. The bar underneath marks what the chart shows.";
const FOOT_PIXELS = 30;
const FEWEST_DAYS = 28; // so that a young series does not get a few huge cells
const DARKEST_QUANTILE = 0.99; // so that one spike does not wash out the rest

function darkest(values) {
  const sorted = Float64Array.from(values.filter((value) => value != null)).sort();
  return sorted[Math.floor(DARKEST_QUANTILE * (sorted.length - 1))] || 1;
}

export function heatMap(range, signal) {
  let series, hours, clock, firstDay, days;
  const readout = h("p", { class: "readout muted small" }, HINT);
  const canvas = h("canvas", {
    class: "heatmap",
    role: "img",
    "aria-label": "Counts by day and hour. The chart above gives the same hours by keyboard.",
    onclick(event) {
      const day = Math.floor(localTimeAt(event) / DAY);
      range.choose(clock.utc((day - 1) * DAY), clock.utc((day + 2) * DAY));
    },
    onmousemove(event) {
      const index = Math.round((clock.utc(localTimeAt(event)) - hours.start) / HOUR);
      readout.textContent = index in hours.value ? describe(series, hours, index, clock) : HINT;
    },
    onmouseleave: () => (readout.textContent = HINT),
  });

  const cellSize = () => [(canvas.clientWidth - Y_AXIS_WIDTH) / days, (canvas.clientHeight - FOOT_PIXELS) / 24];
  const across = (local) => Y_AXIS_WIDTH + (local / DAY - firstDay) * cellSize()[0];

  function localTimeAt({ offsetX, offsetY }) {
    const [width, height] = cellSize();
    const day = firstDay + Math.floor((offsetX - Y_AXIS_WIDTH) / width);
    return day * DAY + Math.min(Math.floor(offsetY / height), 23) * HOUR;
  }

  function paintCells(ctx) {
    const [width, height] = cellSize();
    const [counted, corrected, filled] = ["counted", "corrected", "filled"].map(colour);
    const full = darkest(hours.value);
    const snap = (pixels) => Math.round(pixels * devicePixelRatio) / devicePixelRatio;
    const slashes = new Path2D();
    hours.value.forEach((value, index) => {
      if (valueOf(hours, index) == null) return;
      const local = clock.local(timeOf(hours, index));
      const [column, row] = [Math.floor(local / DAY) - firstDay, Math.floor((local % DAY) / HOUR)];
      if (column < 0 || column >= days) return;
      const [left, right] = [column, column + 1].map((edge) => snap(Y_AXIS_WIDTH + edge * width));
      const [top, bottom] = [row, row + 1].map((edge) => snap(edge * height));
      const faintest = isFilled(hours, index) ? 0.35 : 0.05;
      ctx.globalAlpha = faintest + (1 - faintest) * Math.min(value / full, 1);
      ctx.fillStyle = isFilled(hours, index) ? filled : isCorrected(hours, index) ? corrected : counted;
      ctx.fillRect(left, top, right - left, bottom - top);
      if (!isFilled(hours, index)) return;
      slashes.moveTo(left, bottom);
      slashes.lineTo(right, top);
    });
    Object.assign(ctx, { globalAlpha: 1, strokeStyle: colour("card") });
    ctx.stroke(slashes);
  }

  function paintAxes(ctx) {
    const height = cellSize()[1];
    Object.assign(ctx, { font: font(), fillStyle: colour("muted"), textBaseline: "top" });
    for (const hour of [0, 6, 12, 18]) ctx.fillText(`${String(hour).padStart(2, "0")}:00`, 0, hour * height);
    const most = Math.min(ticksFor(canvas.clientWidth - Y_AXIS_WIDTH), days / 7);
    for (const [local, label] of calendarTicks(firstDay * DAY, (firstDay + days) * DAY, most)) {
      const left = across(local);
      if (left + ctx.measureText(label).width <= canvas.clientWidth) ctx.fillText(label, left, 24 * height + 14);
    }
    const [left, right] = [range.from, range.to].map((time) =>
      Math.min(Math.max(across(clock.local(time)), Y_AXIS_WIDTH), canvas.clientWidth),
    );
    ctx.fillStyle = colour("ink");
    ctx.fillRect(left, 24 * height + 4, Math.max(right - left, 2), 3);
  }

  function paint() {
    if (!hours || !canvas.clientWidth) return;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const ctx = canvas.getContext("2d");
    ctx.scale(devicePixelRatio, devicePixelRatio);
    paintCells(ctx);
    paintAxes(ctx);
  }

  const key = legend({ ramp: "Quiet to busy", slashed: "Filled", patch: "Scaled or moved" });
  keepPainted(canvas, paint, signal);
  return {
    element: card("Day by hour", readout, canvas, key),
    show(latest, itsClock, [start, end]) {
      [series, hours, clock] = [latest, latest.hours, itsClock];
      key.querySelector(".patch").hidden = !hours.value.some((_, index) => isCorrected(hours, index));
      const lastDay = clock.day(Math.min(endOf(hours), end) - HOUR);
      const isCutShort = hours.start > series.first && hours.start >= start; // Its first day is then only partly loaded.
      days = Math.max(lastDay - clock.day(Math.max(hours.start, start)) + (isCutShort ? 0 : 1), FEWEST_DAYS);
      firstDay = lastDay - days + 1;
      paint();
    },
  };
}
