// The data source of a live page: requests to the daemon that served it. report.js has the other source. URLs are
// relative, so that a proxy may add a prefix.

import { OPEN_END, dateOf, iso } from "./time.js";

const TOKEN = "countstream token";
const TIMEOUT_MS = 60_000;

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** A refusal for lack of the right token. `isWrong` is true if a token was sent, and false if none was. */
class TokenRefusal extends Refusal {
  constructor(isWrong) {
    super("this needs the daemon's token", 401);
    this.isWrong = isWrong;
  }
}

async function ask(path, query, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, {
    ...options,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Refusal("the daemon does not answer; check that it is running", 0);
  });
  if (response.ok) return response;
  if (response.status === 401) throw new TokenRefusal(Boolean(token));
  const { error } = await response.json().catch(() => ({}));
  throw new Refusal(error ?? `the answer was ${response.status} ${response.statusText}`, response.status);
}

const get = async (path, query = {}) => (await ask(path, query)).json();

/** Post a message and return the receipt. With Kafka it `isQueued`, and applies once it is read from the topic. */
async function post(path, message) {
  const response = await ask(path, {}, { method: "POST", body: JSON.stringify(message) });
  return { ...(await response.json()), isQueued: response.status === 202 };
}

const queryOf = ({ days, first, last }) => (days ? { last_days: days } : { first: dateOf(first), last: dateOf(last) });

/** Turn a mark as the daemon lists it into the message that gives it. */
const markMessage = ({ verdict, start, end, entered, ...fields }) => ({
  ...fields,
  mark: verdict,
  entered: entered ? iso(entered) : undefined,
  start: iso(start),
  end: end === OPEN_END ? undefined : iso(end),
});

export const daemon = {
  live: true,
  status: () => get("ui/status"),
  overview: (period) => get("ui/overview", queryOf(period)),
  closed: (period) => get("ui/closed", queryOf(period)),
  station: (station, category, period, days) => get("ui/station", { station, category, days, ...queryOf(period) }),
  affected: ({ station, category, start, end }) => get("ui/affected", { station, category, start, end }),
  clearing: ({ station, category, ...mark }, { start, end }) =>
    get("ui/clearing", { station, category, mark_start: mark.start, mark_end: mark.end, start, end }),
  mark: (marks) => post("marks", marks.map(markMessage)),
  erase: (station) => post("marks", { station, mark: "erase" }),
  acknowledge: (acknowledgements) => post("acknowledgements", acknowledgements),
  // A header cannot carry other characters, and no token has them.
  useToken: (token) => sessionStorage.setItem(TOKEN, token.trim().replace(/[^ -~]/g, "?")),
};
