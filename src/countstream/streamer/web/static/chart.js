// The hourly chart: counts, the forecast's band, filled, corrected and retired hours, alarms and the week ahead.

import { SEVERITIES } from "./alarms.js";
import { colour, h, legend, tint } from "./dom.js";
import { describe, endOf, extended, indexOf, isCorrected, isCounted, isFilled, statusOf, timeOf } from "./hours.js";
import { countAxis, countScale, createPlot, font, line, timeAxis } from "./plot.js";
import { HOUR } from "./time.js";

const HINT = matchMedia("(hover: none)").matches
  ? "Tap an hour to read it."
  : "Drag to zoom, and point at an hour to read it. Keys: arrows, + and −.";
const LEAST_DRAG_PIXELS = 6;
const CROSS_PIXELS = 3;

function columns(hours) {
  const counted = (index) => isCounted(hours, index);
  const observed = (index) => counted(index) && !isCorrected(hours, index);
  const ahead = (index) => statusOf(hours, index) === "ahead";
  // Filled and corrected stretches reach one hour to either side, so they join the counts and a lone hour is seen.
  const near = (test, index) => [index - 1, index, index + 1].some((other) => test(hours, other));
  const nearFilled = (index) => (counted(index) || isFilled(hours, index)) && near(isFilled, index);
  const nearCorrected = (index) => counted(index) && near(isCorrected, index);
  const where = (test, column) => column.map((entry, index) => (test(index) ? entry : null));
  const filledBound = (bound) =>
    where(
      nearFilled,
      bound.map((entry, index) => (counted(index) ? hours.value[index] : entry)),
    );
  return [
    hours.value.map((_, index) => timeOf(hours, index)),
    where(counted, hours.high),
    where(counted, hours.low),
    filledBound(hours.high),
    filledBound(hours.low),
    where(ahead, hours.high),
    where(ahead, hours.low),
    where(nearFilled, hours.value),
    where(nearCorrected, hours.value),
    where(observed, hours.value),
    where(ahead, hours.value),
  ];
}

/** Return the first hour that is forecast. Hours whose counts are still awaited may lie before it. */
function presentOf({ hours, ahead }) {
  const waiting = ahead.status.indexOf("f");
  return waiting < 0 ? Infinity : endOf(hours) + waiting * HOUR;
}

/** Return the x position of an hour's left edge, clamped to the chart. */
const edgeOf = (plot, time) =>
  plot.valToPos(Math.min(Math.max(time - HOUR / 2, plot.scales.x.min), plot.scales.x.max), "x", true);

/** Tint and label a span of future or retired hours, so that nobody takes it for counts or an outage. */
function drawBackground(plot, [start, end], name, hue) {
  const { ctx, bbox } = plot;
  const scale = uPlot.pxRatio;
  const [left, right] = [edgeOf(plot, start), edgeOf(plot, end)];
  if (left === right) return;
  ctx.save();
  ctx.fillStyle = tint(hue, 0.07);
  ctx.fillRect(left, bbox.top, right - left, bbox.height);
  Object.assign(ctx, { font: font(scale), textAlign: "right", textBaseline: "top", fillStyle: colour(hue) });
  if (ctx.measureText(name).width + 12 * scale < right - left)
    ctx.fillText(name, right - 6 * scale, bbox.top + 7 * scale);
  ctx.restore();
}

/** Give the station's alarms, open and closed, that cover the category on show. */
const alarmsOf = ({ alarms, closed, category }) =>
  [...alarms.open, ...closed].filter(({ categories }) => !category || !categories.length || categories.includes(category));

function drawAlarms(plot, alarms, present) {
  const { ctx, bbox } = plot;
  const scale = uPlot.pxRatio;
  const labelled = []; // Where labels would overlap, the more severe alarm gets one.
  const bars = []; // The most severe are drawn last, so that no other hides them.
  ctx.save();
  Object.assign(ctx, { font: font(scale), textAlign: "left", textBaseline: "top" });
  for (const severity of SEVERITIES) {
    const ground = new Path2D(); // It is tinted once, however many categories have an alarm at the same time.
    const bar = new Path2D();
    bars.unshift([severity, bar]);
    for (const { start, end, kind } of alarms.filter((alarm) => alarm.severity === severity)) {
      const [left, right] = [edgeOf(plot, start), edgeOf(plot, end ?? present)];
      if (left === right) continue;
      const width = Math.max(right - left, 2 * scale);
      ground.rect(left, bbox.top, width, bbox.height);
      bar.rect(left, bbox.top, width, 3 * scale);
      ctx.fillStyle = colour(severity);
      const room = ctx.measureText(kind).width + 6 * scale;
      const from = Math.min(left + 3 * scale, ctx.canvas.width - room);
      if (labelled.some((other) => from < other.to && other.from < from + room)) continue;
      ctx.fillText(kind, from, bbox.top + 7 * scale);
      labelled.push({ from, to: from + room });
    }
    ctx.fillStyle = tint(severity, 0.08);
    ctx.fill(ground);
  }
  for (const [severity, bar] of bars) {
    ctx.fillStyle = colour(severity);
    ctx.fill(bar);
  }
  ctx.restore();
}

/** Draw a cross for each count that was judged faulty. One that is off the scale is pinned to the top. */
function drawRefused(plot, hours) {
  const { ctx, scales } = plot;
  const arm = CROSS_PIXELS * uPlot.pxRatio;
  ctx.save();
  ctx.beginPath();
  for (const [index, refused] of Object.entries(hours.refused)) {
    const time = timeOf(hours, Number(index));
    if (time < scales.x.min || time > scales.x.max) continue;
    const [x, y] = [plot.valToPos(time, "x", true), plot.valToPos(Math.min(refused, scales.y.max), "y", true)];
    for (const slope of [-1, 1]) {
      ctx.moveTo(x - arm, y - slope * arm);
      ctx.lineTo(x + arm, y + slope * arm);
    }
  }
  Object.assign(ctx, { strokeStyle: colour("critical"), lineWidth: uPlot.pxRatio });
  ctx.setLineDash([]);
  ctx.stroke();
  ctx.restore();
}

/** Make the chart. `range` holds the hours that are shown, and is changed by zooming and panning. */
export function hourlyChart(range, signal) {
  let plot, series, hours, clock;
  const readout = h("p", { class: "readout muted small" }, HINT);
  const holder = h("div", {
    class: "plot",
    tabindex: 0,
    role: "application",
    "aria-label": "Hourly counts. Left and right read an hour, Page Up and Page Down move, plus and minus zoom.",
    onkeydown,
    onfocus: () => readout.setAttribute("aria-live", "polite"),
    onblur: () => readout.removeAttribute("aria-live"),
  });

  /** Move the cursor by some hours. Without a cursor, start at the latest visible hour that is not a forecast. */
  function step(by) {
    const { idx } = plot.cursor;
    const latest = Math.max(Math.min(range.to, endOf(series.hours)) - HOUR, range.from);
    const index = Math.min(Math.max(idx == null ? indexOf(hours, latest) : idx + by, 0), hours.status.length - 1);
    const time = timeOf(hours, index);
    if (time < range.from - (range.to - range.from)) return; // The station's hours ended long before those on show.
    if (time < range.from || time >= range.to) range.move(Math.sign(by) / 2);
    queueMicrotask(() => plot.setCursor({ left: plot.valToPos(time, "x"), top: 0 })); // uPlot rescales in a microtask
  }

  function onkeydown(event) {
    const act = {
      ArrowLeft: () => step(event.shiftKey ? -24 : -1),
      ArrowRight: () => step(event.shiftKey ? 24 : 1),
      PageUp: () => range.move(-1 / 2),
      PageDown: () => range.move(1 / 2),
      "+": () => range.zoom(1 / 2),
      "-": () => range.zoom(2),
    }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  }

  function zoomToSelection() {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width >= LEAST_DRAG_PIXELS) range.choose(plot.posToVal(left, "x"), plot.posToVal(left + width, "x") + HOUR);
  }

  function read() {
    const { idx } = plot.cursor;
    readout.classList.toggle("muted", idx == null);
    readout.textContent = idx == null ? HINT : describe(series, hours, idx, clock);
  }

  function create() {
    // One very wide interval must not flatten the counts, so the bands' edges have no say in the scale.
    const edge = { stroke: "transparent", width: 0, points: { show: false }, auto: false };
    const options = {
      series: [
        {},
        ...Array.from({ length: 6 }, () => edge),
        line("filled", 1.75, { dash: [4 * uPlot.pxRatio, 2 * uPlot.pxRatio] }),
        line("corrected", 1.75),
        line("counted", 1.4),
        line("ahead", 1.4),
      ],
      bands: [
        { series: [1, 2], fill: () => tint("forecast", 0.35) },
        { series: [3, 4], fill: () => tint("filled", 0.2) },
        { series: [5, 6], fill: () => tint("ahead", 0.22) },
      ],
      scales: { x: { time: false, range: () => [range.from - HOUR / 2, range.to - HOUR / 2] }, y: countScale },
      axes: [timeAxis(clock), countAxis()],
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false },
        bind: { dblclick: () => () => range.reset() },
      },
      hooks: {
        drawAxes: [
          () => drawBackground(plot, [presentOf(series), Infinity], "forecast", "ahead"),
          () => series.retired.forEach((span) => drawBackground(plot, span, "retired", "muted")),
          () => drawAlarms(plot, alarmsOf(series), Math.min(presentOf(series), series.time + 2 * HOUR)),
        ],
        draw: [() => drawRefused(plot, series.hours)],
        setSelect: [zoomToSelection],
        setCursor: [read],
      },
    };
    return createPlot(holder, Math.min(340, Math.max(240, innerWidth / 3)), options, signal);
  }

  const key = legend({
    counted: "Counted",
    corrected: "Scaled or moved",
    band: "Expected an hour before, 90%",
    imputed: "Filled",
    replaced: "Count judged faulty",
    span: "Alarm",
    retired: "Retired",
    ahead: "Forecast, 90%",
  });

  return {
    elements: [readout, holder, key],
    show(latest, itsClock) {
      [series, hours, clock] = [latest, extended(latest.hours, latest.ahead), itsClock];
      key.querySelector(".corrected").hidden = !hours.value.some((_, index) => isCorrected(hours, index));
      key.querySelector(".retired").hidden = !series.retired.length;
      plot ??= create();
      plot.setData(columns(hours));
    },
  };
}
