// What the charts share: axes, calendar ticks, and a uPlot in the page's colours that is as wide as its card.

import { colour, keepPainted, tint } from "./dom.js";
import { compact } from "./format.js";
import { DAY, HOUR, WEEKDAYS, dayAndMonth, iso, plainDate, weekdayAndDate } from "./time.js";

export const Y_AXIS_WIDTH = 44;
const HOUR_STEPS = [1, 2, 3, 6, 12];
const DAY_STEPS = [1, 2, 7, 14];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60];
const DAYS_PER_MONTH = 30;
const HEADROOM = 1.2; // for bands and labels above the highest count
const PIXELS_PER_TICK = 76;
const NARROW_PIXELS = 400; // of a chart that cannot spare the room for half a label on its right

export const font = (scale = 1) => `${12 * scale}px system-ui, sans-serif`;

export const axis = (options) => ({
  font: font(),
  stroke: () => colour("muted"),
  grid: { stroke: () => tint("line", 0.7), width: 1 },
  ticks: { show: false },
  ...options,
});

export const countAxis = () => axis({ size: Y_AXIS_WIDTH, values: (_, ticks) => ticks.map(compact) });
export const countScale = { range: (_, __, highest) => [0, Math.max(highest ?? 0, 1) * HEADROOM] };
export const line = (name, width, options) => ({
  stroke: () => colour(name),
  width,
  points: { show: false },
  ...options,
});

/** Return up to `most` round local times between `from` and `to`, each with its label. */
export function calendarTicks(from, to, most) {
  const fits = (unit) => (step) => (to - from) / (step * unit) <= most;
  const hours = HOUR_STEPS.find(fits(HOUR));
  const days = DAY_STEPS.find(fits(DAY));
  const months = MONTH_STEPS.find(fits(DAYS_PER_MONTH * DAY)) ?? MONTH_STEPS.at(-1);
  const stride = hours ? hours * HOUR : DAY;
  const ticks = [];
  for (let local = Math.ceil(from / stride) * stride; local <= to; local += stride) {
    const [day, date] = [Math.floor(local / DAY), new Date(local * 1000)];
    const sinceMonday = day + 3; // 1970 began on a Thursday
    if (local % DAY) ticks.push([local, iso(local).slice(11, 16)]);
    else if (days) {
      if (sinceMonday % days) continue;
      const knownMonth = !hours && ticks.length > 0 && date.getUTCDate() > days; // from the tick before
      const label = knownMonth ? `${WEEKDAYS[sinceMonday % 7]} ${date.getUTCDate()}` : weekdayAndDate(day);
      ticks.push([local, days < 7 ? label : dayAndMonth(day)]);
    } else if (date.getUTCDate() === 1 && (12 * date.getUTCFullYear() + date.getUTCMonth()) % months === 0) {
      ticks.push([local, `${dayAndMonth(day).slice(2)} ${date.getUTCFullYear()}`]);
    }
  }
  return ticks;
}

export const ticksFor = (pixels) => Math.max(pixels / PIXELS_PER_TICK, 2);

const yearOf = (local) => iso(local).slice(0, 4);

export function timeAxis(clock) {
  let ticks = [];
  return axis({
    size: 44,
    splits(plot, _, from, to) {
      ticks = calendarTicks(clock.local(from), clock.local(to), ticksFor(plot.width - Y_AXIS_WIDTH));
      return ticks.map(([local]) => clock.utc(local));
    },
    // The year stands under the first label and wherever it changes, unless the label has it already.
    values: () =>
      ticks.map(([local, label], at) => {
        const isKnown = label.endsWith(yearOf(local)) || (at > 0 && yearOf(ticks[at - 1][0]) === yearOf(local));
        return isKnown ? label : `${label}\n${local % DAY ? plainDate(Math.floor(local / DAY)) : yearOf(local)}`;
      }),
  });
}

/** A plot inside `holder`, which must be in the document already. */
export function createPlot(holder, height, options, signal) {
  const size = () => ({ width: holder.clientWidth, height });
  const defaults = {
    legend: { show: false },
    cursor: { show: false },
    padding: [6, (plot) => (plot.width > NARROW_PIXELS ? 34 : 20), 0, 0],
    scales: { x: { time: false }, y: countScale },
  };
  const plot = new uPlot(
    { ...size(), ...defaults, ...options },
    options.series.map(() => []),
    holder,
  );
  keepPainted(holder, () => holder.clientWidth && plot.setSize(size()), signal);
  signal.addEventListener("abort", () => plot.destroy());
  return plot;
}
