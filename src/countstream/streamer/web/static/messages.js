// What the page shows in place of a view: errors, the form for the token, and help when there are no counts yet.

import { field, h } from "./dom.js";
import { HOUR, iso } from "./time.js";

const message = (title, ...children) => h("section", { class: "card message" }, h("h1", {}, title), ...children);

export const explain = (error) => `${error.message.charAt(0).toUpperCase()}${error.message.slice(1)}.`;

/** Say that the token is wrong, or nothing if none has been tried yet. */
export const wrongTokenText = (error) => (error.isWrong ? "That is not the daemon's token." : "");

export const tokenInput = () => h("input", { type: "password", autocomplete: "off" });

function tokenForm(error, source, retry) {
  const input = tokenInput();
  const verdict = h("p", { class: "problem", role: "alert" }, wrongTokenText(error));
  input.addEventListener("input", () => (verdict.textContent = ""));
  async function onsubmit(event) {
    event.preventDefault();
    source.useToken(input.value);
    await source.status().then(retry, (refusal) => (verdict.textContent = wrongTokenText(refusal) || explain(refusal)));
  }
  return message(
    "This dashboard needs a token",
    h("p", {}, "Ask whoever runs the daemon for the value of COUNTSTREAM_TOKEN. It is kept until you close this tab."),
    h("form", { class: "stack", onsubmit }, field("Token", input), verdict, h("button", { class: "primary" }, "Open")),
  );
}

export function failure(error, source, retry) {
  if (error.status === 401) return tokenForm(error, source, retry);
  return message(
    error.status === 404 ? "This station is not here" : "Nothing can be shown",
    h("p", {}, explain(error), source.live && " This page keeps trying."),
    h("p", {}, h("a", { href: "#" }, "All stations")),
  );
}

/**
 * Show how to post a count. The example erases its station in the same request. Otherwise the watermark would stay at
 * the present hour, and an older history that is sent next would look idle.
 */
function curlExample(url) {
  const station = "example";
  const time = iso((Math.floor(Date.now() / 1000 / HOUR) - 1) * HOUR);
  const messages = [
    { station, time, count: 412 },
    { station, mark: "erase" },
  ];
  return [
    h("p", {}, "A program can post counts as JSON. This example sends one, and erases its made-up station again:"),
    h("pre", {}, `curl ${url}counts -d '${JSON.stringify(messages)}'`),
  ];
}

export function noStations({ mode, timezone }) {
  if (!mode)
    return message("No counts", h("p", {}, "None was accepted. `countstream read FILE` shows what a file holds."));
  const url = new URL(".", location.href).href;
  const zone = timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  const destination = mode === "kafka" ? "--kafka HOST:PORT" : `--url ${url}`;
  return message(
    "No counts yet",
    h("p", {}, "A station appears here with its first count, and needs no set-up. Send a file, with its time zone:"),
    h("pre", {}, `countstream send counts.csv --timezone ${zone} ${destination}`),
    mode !== "kafka" && curlExample(url),
  );
}
