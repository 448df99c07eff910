// Shows the view that the URL names, and keeps it up to date.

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
const LONGEST_REST_MS = 30_000;
const OVERDUE_MS = 4000; // The page is no longer live once it has waited so long for an answer.
const LONGEST_PRESS_MS = 2000;
const MOST_REASONS = 4;
const REST_PER_WORK = 5; // a large network is redrawn less often, so that an open page never burdens the daemon

const embedded = document.getElementById("report");
const source = embedded ? report(JSON.parse(embedded.textContent)) : daemon;
const main = document.querySelector("main");
const connection = document.getElementById("connection");
const notice = document.getElementById("notice");

let page; // the view on show, the version of its data and the partitions that it lacks, and the means to stop it
let timer;
let handsOff = Promise.resolve(); // redrawing under a pressed button would lose the click, or spoil a drag

function showConnection(state, text) {
  connection.className = state;
  refill(connection, text);
}

/** A daemon that hangs refuses nothing. The request is left running, since the daemon may only be slow. */
function watched(answer) {
  const overdue = setTimeout(showConnection, OVERDUE_MS, "lost", "Not live: still waiting for the daemon to answer");
  return answer.finally(() => clearTimeout(overdue));
}

/** `missing` has a reason for each partition that was not heard. */
function gaps({ partitions, missing = {} }) {
  const reasons = Object.entries(missing).map(([number, reason]) => `partition ${number}: ${reason}`);
  if (!reasons.length || partitions === 1) return null; // of a single one, the page's own message says enough
  const rest = reasons.length - MOST_REASONS;
  const listed = [...reasons.slice(0, MOST_REASONS), ...(rest > 0 ? [`and ${rest} more`] : [])].join("; ");
  return `The stations of ${reasons.length} of ${several(partitions, "partition")} are not shown (${listed}).`;
}

function showStatus(status) {
  const { waiting } = status;
  const lacking = gaps({ ...status, missing: { ...status.missing, ...page.missing } });
  refill(notice, [status.notice, lacking].filter(Boolean).join(" "));
  notice.hidden = !notice.textContent;
  notice.classList.toggle("warning", Boolean(lacking));
  if (!source.live) showConnection("", "Report");
  else if (waiting) showConnection("lost", `Not ready: ${waiting}`);
  else showConnection("live", "Live");
}

function showFailure(error) {
  const passing = error.status === 0 || error.status === 429 || error.status >= 500;
  if (passing) showConnection("lost", `Not live: ${error.message}`);
  // Figures that were right a moment ago are of more use than an error, and a form being filled in must stay.
  if ((passing && page.view.element.isConnected) || page.failure === error.message) return;
  page.failure = error.message;
  page.version = null;
  main.replaceChildren(failure(error, source, refresh));
}

async function refresh() {
  clearTimeout(timer);
  const mine = page;
  try {
    const status = await watched(source.status());
    showStatus(status);
    const isStale = status.version !== mine.version || Object.keys(mine.missing).length > 0;
    if (isStale && (mine.version === null || performance.now() >= mine.restUntil)) {
      const started = performance.now();
      const data = await watched(mine.view.load());
      mine.restUntil = performance.now() + Math.min(REST_PER_WORK * (performance.now() - started), LONGEST_REST_MS);
      await handsOff;
      if (mine !== page) return;
      if (!mine.view.element.isConnected) main.replaceChildren(mine.view.element);
      // First, as showing may call for a reload.
      Object.assign(mine, { version: status.version, missing: data.missing ?? {}, failure: null });
      showStatus(status);
      mine.view.show(data, status.tiles);
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (mine === page) showFailure(error);
  } finally {
    if (mine === page && source.live) {
      clearTimeout(timer);
      timer = setTimeout(() => document.hidden || refresh(), POLL_MS);
    }
  }
}

function reload() {
  page = { ...page, version: null }; // An answer that is on its way is to an earlier question, and is dropped.
  return refresh();
}

function open() {
  page?.life.abort();
  const life = new AbortController();
  const view = (currentRoute().station ? stationView : overviewView)(source, reload, life.signal);
  page = { view, life, version: null, missing: {}, failure: null };
  return refresh();
}

addEventListener("pointerdown", () => {
  handsOff = new Promise((resolve) => {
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
