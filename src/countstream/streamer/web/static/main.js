// The dashboard's entry point. It shows the view that the URL names, the overview or a station, and polls the daemon to
// keep it up to date.

import { Refusal, daemon } from "./daemon.js";
import { refill } from "./dom.js";
import { several } from "./format.js";
import { failure } from "./messages.js";
import { overviewView } from "./overview.js";
import { rememberPosition, restorePosition } from "./overview_position.js";
import { report } from "./report.js";
import { currentRoute } from "./route.js";
import { stationView } from "./station.js";

const POLL_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;
const OVERDUE_MS = 4000; // The page is no longer live once it has waited so long for an answer.
const LONGEST_PRESS_MS = 2000;
const MOST_REASONS = 4;
const PAUSE_PER_LOAD_TIME = 5; // a large network is redrawn less often, so that an open page never burdens the daemon

const embedded = document.getElementById("report");
const source = embedded ? report(JSON.parse(embedded.textContent)) : daemon;
const main = document.querySelector("main");
const connection = document.getElementById("connection");
const notice = document.getElementById("notice");

let page; // The current view, its data's version and missing partitions, and its AbortController.
let timer;
let pointerReleased = Promise.resolve(); // Redrawing while the pointer is down would lose a click or spoil a drag.

function showConnection(state, text) {
  connection.className = state;
  refill(connection, text);
}

/** Warn if an answer takes too long. The request is left running, since the daemon may only be slow. */
function warnIfSlow(answer) {
  const overdue = setTimeout(showConnection, OVERDUE_MS, "lost", "Not live: still waiting for the daemon to answer");
  return answer.finally(() => clearTimeout(overdue));
}

/** Say which partitions are not shown. `missing` has a reason for each one that did not answer. */
function missingPartitionsNotice({ partitions, missing = {} }) {
  const reasons = Object.entries(missing).map(([number, reason]) => `partition ${number}: ${reason}`);
  if (!reasons.length || partitions === 1) return null; // With one partition, the page's own error says enough.
  const rest = reasons.length - MOST_REASONS;
  const listed = [...reasons.slice(0, MOST_REASONS), ...(rest > 0 ? [`and ${rest} more`] : [])].join("; ");
  return `The stations of ${reasons.length} of ${several(partitions, "partition")} are not shown (${listed}).`;
}

function showStatus(status) {
  const { waiting } = status;
  const lacking = missingPartitionsNotice({ ...status, missing: { ...status.missing, ...page.missing } });
  refill(notice, [status.notice, lacking].filter(Boolean).join(" "));
  notice.hidden = !notice.textContent;
  notice.classList.toggle("warning", Boolean(lacking));
  if (!source.live) showConnection("", "Report");
  else if (waiting) showConnection("lost", `Not ready: ${waiting}`);
  else showConnection("live", "Live");
}

function showFailure(error) {
  const isTemporary = error.status === 0 || error.status === 429 || error.status >= 500;
  if (isTemporary) showConnection("lost", `Not live: ${error.message}`);
  // Figures that were right a moment ago are of more use than an error, and a form being filled in must stay.
  if ((isTemporary && page.view.element.isConnected) || page.failure === error.message) return;
  page.failure = error.message;
  page.version = null;
  main.replaceChildren(failure(error, source, refresh));
}

async function refresh() {
  clearTimeout(timer);
  const current = page;
  try {
    const status = await warnIfSlow(source.status());
    showStatus(status);
    const isStale = status.version !== current.version || Object.keys(current.missing).length > 0;
    if (isStale && (current.version === null || performance.now() >= current.pauseUntil)) {
      const started = performance.now();
      const data = await warnIfSlow(current.view.load());
      current.pauseUntil = performance.now() + Math.min(PAUSE_PER_LOAD_TIME * (performance.now() - started), LONGEST_PAUSE_MS);
      await pointerReleased;
      if (current !== page) return;
      if (!current.view.element.isConnected) main.replaceChildren(current.view.element);
      // This comes first, because showing the data may call `reload`, which resets the version.
      Object.assign(current, { version: status.version, missing: data.missing ?? {}, failure: null });
      showStatus(status);
      current.view.show(data, status.tiles);
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (current === page) showFailure(error);
  } finally {
    if (current === page && source.live) {
      clearTimeout(timer);
      timer = setTimeout(() => document.hidden || refresh(), POLL_MS);
    }
  }
}

function reload() {
  page = { ...page, version: null }; // A new object makes `refresh` drop any answer that is still on its way.
  return refresh();
}

function open() {
  page?.lifetime.abort();
  const lifetime = new AbortController();
  const view = (currentRoute().station ? stationView : overviewView)(source, reload, lifetime.signal);
  page = { view, lifetime, version: null, missing: {}, failure: null };
  return refresh();
}

addEventListener("pointerdown", () => {
  pointerReleased = new Promise((resolve) => {
    addEventListener("click", () => setTimeout(resolve), { once: true });
    setTimeout(resolve, LONGEST_PRESS_MS);
  });
});
addEventListener("hashchange", async ({ oldURL }) => {
  rememberPosition(oldURL);
  await open();
  restorePosition(main);
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
open();
