// Which of a map's stations get their name written beside them, so that no name hides another, or a station.

import { font } from "./plot.js";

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
 * Of marks with `x`, `y` and `text`, the most important first, those that have room, each with its `side`.
 * A name is not put nearer to another mark than to its own, unless the mark `standsOut` as its name does.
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
