// The smaller cards of a station's page: the forecast daily totals, the neighbours that help to fill its gaps, and its
// fitted model.

import { card, h, refill, remark, tint } from "./dom.js";
import { count, precise, sentence, weight } from "./format.js";
import { isPlaced, stationMap } from "./map.js";
import { linkInPeriod } from "./period.js";
import { axis, countAxis, createPlot, line } from "./plot.js";
import { isTroubled, stateBadges } from "./state.js";
import { WEEKDAYS, weekdayAndDate } from "./time.js";

export function outlookCard() {
  const list = h("ul", { class: "days" });
  const none = remark("No forecast. A series needs some history for one, and counts that have not ended.");
  const hint = remark("Forecast daily totals, each with its 90% interval.");
  return {
    element: card("Coming days", hint, list, none),
    show(days, clock) {
      const day = ({ time, forecast, lower, upper, holiday }) =>
        h(
          "li",
          {},
          h("span", { class: "muted small" }, weekdayAndDate(clock.day(time))),
          h("strong", {}, count(forecast)),
          h("span", { class: "muted small bounds" }, `${count(lower)} to ${count(upper)}`),
          holiday && h("span", { class: "holiday small" }, holiday),
        );
      hint.hidden = list.hidden = !days.length;
      none.hidden = !list.hidden;
      refill(list, days.map(day));
    },
  };
}

function named(series) {
  const { station, name, category } = series;
  const title = `${name ?? station}${category === "all" ? "" : ` · ${category}`}`;
  return { ...series, title, href: linkInPeriod({ station, category }) };
}

function list(neighbours) {
  if (!neighbours.length)
    return remark("None so far, so gaps are filled from this series' own past. Each refit looks again.");
  const largest = Math.max(...neighbours.map((neighbour) => Math.abs(neighbour.weight)));
  const item = ({ title, href, state, weight: size }) =>
    h(
      "li",
      {},
      h(
        "span",
        { class: "row" },
        h("a", { href, "data-key": href }, title),
        isTroubled(state) && stateBadges(state),
      ),
      h(
        "span",
        { class: "weight" },
        h("meter", { value: Math.abs(size), max: largest, "aria-hidden": "true" }),
        weight(size),
      ),
    );
  return [
    remark("Gaps in this series are filled from the rises and falls of these others, with these weights."),
    h("ul", { class: "neighbours" }, neighbours.map(item)),
  ];
}

export function neighbourCard(signal) {
  const listed = h("div", { class: "stack top" });
  const map = stationMap("Map of the station and its neighbours, which the list names too.", signal);
  return {
    element: card("Neighbours", h("div", { class: "pair" }, listed, map.element)),
    show(series, tiles) {
      const neighbours = series.model.neighbours.map(named);
      const centre = { ...named(series), centre: true };
      const places = [centre, ...neighbours].filter(isPlaced);
      refill(listed, list(neighbours));
      map.element.hidden = !places.length;
      if (places.length) map.show(places, tiles);
    },
  };
}

const PLOT_HEIGHT = 170;
// The other figures are labelled with their own names.
const LABELS = { spell_size: "Slow departures", burst_size: "Fast departures" };
const MEANINGS = {
  forecast_error: "How far off the forecast for the next hour was in the last two weeks, as a share of the count.",
  error_given_neighbours: "The forecast error when the neighbours' counts of that hour are known.",
  level_change_per_week: "How far the lasting level typically moves in a week, as a share of the count.",
  spell_size: "The typical departure that fades in about a day, as with weather, as a share of the count.",
  burst_size: "The typical departure that fades in about two hours, as a share of the count.",
  shape_size: "How far working days typically lean towards the profile of a day off, as a share of the count.",
  noise_size: "The scatter of single hours beyond that of chance arrivals, as a share of the count.",
  dispersion: "The variance of the counts, as a multiple of that of chance arrivals (Poisson).",
  fit_error: "How far the fitted values are from the counts, as a share of the count.",
  residual_spread: "The root mean square of the standardised residuals. It is near 1 if the model is right.",
  residual_lag_1: "The correlation of residuals an hour apart. It is near 0 if the model is right.",
  residual_lag_24: "The correlation of residuals a day apart.",
  residual_lag_168: "The correlation of residuals a week apart.",
  r_squared: "The share of the counts' variation that the model explains.",
  deviance: "The distance from a model that fits every count exactly. Lower is better.",
  log_likelihood: "How probable the counts are under the model. Higher is better.",
  median_standard_error: "The typical uncertainty of a smoothed hour, in counts.",
  intensity_autocorrelation: "Near 0 if the intensity is a random walk.",
  intensity_beyond_markov: "Near 0 if the intensity depends on its last value alone.",
  count_autocorrelation: "Near 0 if successive counts share nothing but the intensity.",
  count_excess_variance: "Near 0 if the counts scatter as chance arrivals do (Poisson).",
  count_variance_trend: "Near 0 if the counts scatter as Poisson counts in busy and quiet hours alike.",
  intensity_variance_trend: "Near 0 if the intensity's steps follow a gamma distribution.",
  link_trend: "Near 0 if the calendar's effects multiply.",
  short_term_in_intensity: "Near 0 if the short-term effects do not carry over to later hours.",
  long_term_in_counts: "Near 0 if the long-term effects do carry over to later hours.",
};

function profileOptions() {
  const midnights = () => [...WEEKDAYS.keys(), WEEKDAYS.length].map((day) => 24 * day);
  const noons = () => WEEKDAYS.map((_, day) => 24 * day + 12);
  return {
    series: [{}, line("counted", 1.4, { fill: () => tint("forecast", 0.25) })],
    axes: [
      axis({ size: 28, splits: noons, values: () => WEEKDAYS, grid: { show: false } }),
      countAxis(),
      axis({ scale: "x", side: 2, size: 0, splits: midnights, values: () => [] }),
    ],
  };
}

function facts(entries) {
  function fact([name, value]) {
    const meaning = MEANINGS[name] && h("span", { class: "meaning muted small" }, MEANINGS[name]);
    const text = typeof value === "string" ? value : precise(value);
    return h("div", {}, h("dt", {}, LABELS[name] ?? sentence(name), " ", meaning), h("dd", {}, text));
  }
  return h("dl", { class: "facts" }, Object.entries(entries).map(fact));
}

function refit({ fitted, hours, diagnostics }, clock) {
  if (fitted == null) return remark("None yet. The first comes by itself once there are enough counts.");
  return [remark(`Fitted to ${count(hours)} counts, up to ${clock.full(fitted)}.`), facts(diagnostics)];
}

export function modelCards(signal) {
  let profilePlot;
  const profile = h("div", { class: "plot", role: "img", "aria-label": "Expected counts for each hour of the week" });
  const [lastRefit, fullFit] = [0, 1].map(() => h("div", { class: "stack" }));
  const fullFitCard = card("Full model", fullFit);

  return {
    elements: [
      card("Weekly profile", remark("Expected counts an hour, at today's level."), profile),
      card("Last refit", lastRefit),
      fullFitCard,
    ],
    show({ model, full_fit }, clock) {
      profilePlot ??= createPlot(profile, PLOT_HEIGHT, profileOptions(), signal);
      profilePlot.setData([[...model.profile.keys()], model.profile]);
      refill(lastRefit, refit(model, clock));
      fullFitCard.hidden = !full_fit;
      refill(fullFit, full_fit && facts(full_fit));
    },
  };
}
