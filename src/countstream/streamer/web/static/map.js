// The map of stations, coloured by state, and the placing of their names so that none overlap. It has a background only
// if the daemon was given an address for tiles.

import { h, keepPainted, refill } from "./dom.js";
import { count } from "./format.js";
import { font } from "./plot.js";
import { amendRoute, currentRoute } from "./route.js";
import { STATES, isTroubled, stateInWords } from "./state.js";

const TOUCH = matchMedia("(hover: none)").matches;
const HINT = TOUCH ? "Tap a station. Two fingers move the map." : "Click a station to open it.";
const REACH_PIXELS = TOUCH ? 18 : 10; // how near the pointer must be to a station to select it
const MOST_CHOICES = 8; // among stations that lie on top of each other
const CROWD = 300; // stations, beyond which those without an alarm are drawn small and faint
const FIT = { padding: [36, 36], maxZoom: 17, animate: false };
const DEEPEST_ZOOM = 19;

export const isPlaced = ({ latitude, longitude }) => latitude != null && longitude != null;

const spot = ({ latitude, longitude }) => [latitude, longitude];
const stateOf = (place) => place.state.name;
const inWords = (place) => stateInWords(place.state);

/** Put an element on the map. Leaflet would treat a string as markup, so it is only ever given elements. */
const overlay = (place, element, zIndexOffset) =>
  L.marker(spot(place), {
    icon: L.divIcon({ html: element, className: "", iconSize: [0, 0] }),
    interactive: false,
    keyboard: false,
    zIndexOffset,
  });

/** Make a station's marker. Those without an alarm are circles in one drawing, which keeps thousands fast. */
function pin(place, radius) {
  const state = stateOf(place);
  const className = `pin ${state}`;
  if (!isTroubled(place.state)) return L.circleMarker(spot(place), { className, radius, interactive: false });
  return overlay(place, h("span", { class: className }), 1000 * (STATES.length - STATES.indexOf(state)));
}

function ties(centre, others) {
  const largest = Math.max(...others.map(({ weight }) => Math.abs(weight)));
  const tie = (place) =>
    L.polyline([spot(centre), spot(place)], {
      className: "tie",
      weight: 1 + (5 * Math.abs(place.weight)) / (largest || 1),
      interactive: false,
    });
  return [...others.map(tie), L.circleMarker(spot(centre), { className: "ring", radius: 12, interactive: false })];
}

/** Leaflet's own attribution control takes markup, so this one is built from elements. */
function creditControl(pieces) {
  const piece = ([text, href]) => (href ? h("a", { href, target: "_blank", rel: "noopener" }, text) : text);
  const element = h("p", { class: "credit" }, pieces.map(piece));
  L.DomEvent.disableClickPropagation(element);
  return Object.assign(L.control({ position: "bottomright" }), { onAdd: () => element });
}

function chosenView() {
  const [zoom, latitude, longitude] = (currentRoute().map ?? "").split("_").map(parseFloat);
  return [zoom, latitude, longitude].every(Number.isFinite) && [[latitude, longitude], zoom];
}

/**
 * A place has `title`, `href`, `latitude`, `longitude` and `state`. If one is the `centre`, the others are
 * tied to it by their `weight`. The map shows them all until the user moves it, and then the URL has its position.
 */
export function stationMap(description, signal) {
  let map, pins, labels, background, drawn, fitting;
  let places = [];
  const holder = h("div", { class: "map", role: "group", "aria-label": description });
  const readout = h("p", { class: "readout muted small" }, HINT);
  const key = h("ul", { class: "legend row" });
  const showAll = h("button", { class: "slight small", hidden: true, onclick: showEverything }, "Show all");

  function showEverything() {
    amendRoute({ map: null });
    frame();
  }

  function frame() {
    if (!map || !holder.clientWidth) return;
    const chosen = chosenView();
    fitting = true;
    map.invalidateSize({ animate: false });
    if (!chosen) map.fitBounds(places.map(spot), FIT);
    else if (map.getZoom() == null) map.setView(...chosen);
    fitting = false;
    showAll.hidden = !chosen;
    writeLabels();
  }

  function onMoved() {
    if (fitting) return;
    const { lat, lng } = map.getCenter();
    amendRoute({ map: [map.getZoom(), lat.toFixed(5), lng.toFixed(5)].join("_") });
    showAll.hidden = false;
    writeLabels();
  }

  const pointOf = (place) => map.latLngToContainerPoint(spot(place));
  const near = (point) => places.filter((place) => pointOf(place).distanceTo(point) <= REACH_PIXELS);

  function writeLabels() {
    const { x: width, y: height } = map.getSize();
    const standsOut = (place) => place.centre || isTroubled(place.state);
    const marks = places.map((place) => ({ ...pointOf(place), text: place.title, standsOut: standsOut(place), place }));
    labels.clearLayers();
    for (const { place, text, side } of labelLayout(marks, width, height)) {
      const kind = place.centre ? "centre" : stateOf(place);
      labels.addLayer(overlay(place, h("a", { class: `label ${side} ${kind}`, href: place.href, tabindex: -1 }, text)));
    }
  }

  function onPointed({ containerPoint }) {
    const [first, ...others] = near(containerPoint);
    holder.classList.toggle("pointing", Boolean(first));
    readout.classList.toggle("muted", !first);
    const more = others.length ? ` (and ${count(others.length)} more here)` : "";
    readout.textContent = first ? `${first.title}: ${inWords(first)}${more}` : HINT;
  }

  function onClicked({ containerPoint, originalEvent }) {
    const found = originalEvent.target.closest("a") ? [] : near(containerPoint);
    if (found.length === 1) location.assign(found[0].href);
    if (found.length <= 1) return;
    const choice = (place) =>
      h("li", {}, h("a", { href: place.href }, place.title), h("span", { class: "muted" }, ` ${inWords(place)}`));
    const rest = found.length - MOST_CHOICES;
    const choices = h(
      "ul",
      { class: "choices" },
      found.slice(0, MOST_CHOICES).map(choice),
      rest > 0 && h("li", { class: "muted" }, `Zoom in for ${count(rest)} more.`),
    );
    map.openPopup(choices, spot(found[0]), { maxWidth: 240 });
  }

  function create() {
    // The wheel and a single finger scroll the page, or the map would trap whoever passes over it.
    map = L.map(holder, {
      attributionControl: false,
      dragging: !TOUCH,
      scrollWheelZoom: false,
      maxZoom: DEEPEST_ZOOM,
      zoomSnap: 0.25,
      zoomAnimation: false, // its timer outlives a map that is removed
      trackResize: false,
    });
    L.control.scale({ imperial: false }).addTo(map);
    [pins, labels] = [L.layerGroup().addTo(map), L.layerGroup().addTo(map)];
    map.on({ moveend: onMoved, mousemove: onPointed, click: onClicked });
    map.on({ focus: () => map.scrollWheelZoom.enable(), blur: () => map.scrollWheelZoom.disable() });
    keepPainted(holder, frame, signal);
    signal.addEventListener("abort", () => map.off("moveend", onMoved).remove());
  }

  function draw() {
    const centre = places.find((place) => place.centre);
    const others = places.filter((place) => place !== centre);
    pins.clearLayers();
    const crowded = holder.classList.toggle("crowded", places.length > CROWD);
    for (const layer of centre ? ties(centre, others) : []) pins.addLayer(layer);
    for (const place of places.toReversed()) pins.addLayer(pin(place, crowded ? 3 : 5));
    const present = STATES.filter((state) => places.some((place) => stateOf(place) === state));
    refill(
      key,
      present.map((state) => h("li", { class: "plain" }, h("span", { class: `pin ${state}` }), state)),
    );
  }

  return {
    element: h("div", { class: "atlas" }, readout, holder, h("div", { class: "row spread" }, key, showAll)),
    /** Call it with at least one place, and with the element on show. */
    show(latest, tiles) {
      const rank = (place) => (place.centre ? -1 : STATES.indexOf(stateOf(place)));
      places = latest.toSorted((a, b) => rank(a) - rank(b));
      if (!map) create();
      if (tiles && !background) {
        background = L.tileLayer(tiles.url, { maxZoom: DEEPEST_ZOOM }).addTo(map);
        if (tiles.credit.length) creditControl(tiles.credit).addTo(map);
      }
      const look = JSON.stringify(places.map((place) => [place.href, place.title, spot(place), stateOf(place), place.weight]));
      if (look === drawn) return;
      drawn = look;
      frame();
      draw();
    },
  };
}

const MOST_TRIED = 150;
const LONGEST_TEXT = 28; // characters
const TAIL = 8; // characters kept at the end, where a name has its direction
const NEARER_PIXELS = 2;
const [HALF_PIN, HALF_LINE, GAP] = [5, 8, 14]; // pixels; map.css has the same gap
const CONTROLS = [48, 80]; // the zoom buttons' corner, in pixels
const SCALE = [110, 28]; // the scale bar's

const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const box = (left, top, width, height) => ({ left, top, right: left + width, bottom: top + height });

function shortened(text) {
  const characters = [...text];
  if (characters.length <= LONGEST_TEXT) return text;
  return [...characters.slice(0, LONGEST_TEXT - 1 - TAIL), "…", ...characters.slice(-TAIL)].join("");
}

const distance = ({ x, y }, { left, top, right, bottom }) =>
  Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));

/**
 * Choose which labels to draw, and on which `side` of their pins. `marks` have `x`, `y` and `text`, the most important
 * first. A label is not put nearer to another pin than to its own, unless its pin `standsOut` in the same colour.
 */
export function labelLayout(marks, width, height) {
  ruler.font = `600 ${font()}`;
  const fits = ({ left, top, right, bottom }) => left >= 0 && top >= 0 && right <= width && bottom <= height;
  const pinOf = ({ x, y }) => box(x - HALF_PIN, y - HALF_PIN, 2 * HALF_PIN, 2 * HALF_PIN);
  const visible = marks.filter((mark) => fits(pinOf(mark)));
  const taken = [box(0, 0, ...CONTROLS), box(0, height - SCALE[1], ...SCALE), ...visible.map(pinOf)];
  return visible.slice(0, MOST_TRIED).flatMap((mark) => {
    const text = shortened(mark.text);
    const size = [ruler.measureText(text).width, 2 * HALF_LINE];
    const rooms = {
      right: box(mark.x + GAP, mark.y - HALF_LINE, ...size),
      left: box(mark.x - GAP - size[0], mark.y - HALF_LINE, ...size),
      above: box(mark.x - size[0] / 2, mark.y - GAP - size[1] + HALF_PIN, ...size),
      below: box(mark.x - size[0] / 2, mark.y + GAP - HALF_PIN, ...size),
    };
    const isFree = (room) => fits(room) && !taken.some((other) => overlap(room, other));
    const misleads = (room) => visible.some((other) => distance(other, room) + NEARER_PIXELS < distance(mark, room));
    const side = Object.keys(rooms).find((name) => isFree(rooms[name]) && (mark.standsOut || !misleads(rooms[name])));
    if (!side) return [];
    taken.push(rooms[side]);
    return [{ ...mark, text, side }];
  });
}
