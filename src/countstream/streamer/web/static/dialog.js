// What the dialogs for marks, acknowledgements and erasures share: their fields, asking for the token, submitting, and
// the confirmation that appears at the foot of the screen afterwards.

import { field, h, refill, remark } from "./dom.js";
import { explain, tokenInput, wrongTokenText } from "./messages.js";
import { HOUR, OPEN_END, iso } from "./time.js";

const [LONGEST_NAME, LONGEST_NOTE] = [100, 500]; // The daemon allows so many characters.
const LAST_NAME = "countstream name";

/** Fields for who is sending and why. The browser remembers the name. */
export function authorFields() {
  const by = h("input", { maxlength: LONGEST_NAME, autocomplete: "name", value: localStorage.getItem(LAST_NAME) });
  const note = h("textarea", { rows: 2, maxlength: LONGEST_NOTE, dir: "auto" });
  return {
    fields: [field("Your name (optional)", by), field("Note (optional)", note)],
    read() {
      localStorage.setItem(LAST_NAME, by.value.trim());
      return { by: by.value.trim() || undefined, note: note.value.trim() || undefined };
    },
  };
}

export const choice = (type, text, attributes) =>
  h("label", { class: "choice" }, h("input", { type, ...attributes }), text);

/** Hide a field, and keep its input from holding up the form. */
export function showOnlyIf(wanted, input) {
  input.disabled = !wanted;
  input.closest("label").hidden = !wanted;
}

/**
 * Fields for a range of hours on the station's clock, which start at `start` and `end`.
 * `until` is the end that is offered if "until further notice" is turned off.
 */
export function spanFields(clock, { start, end, until }) {
  const text = (time) => iso(clock.local(time)).slice(0, 16);
  const timeInput = (time) => h("input", { type: "datetime-local", step: HOUR, required: true, value: text(time) });
  const given = [start, end === OPEN_END ? until : end];
  const inputs = given.map(timeInput);
  const endless = choice("checkbox", "Until further notice", { checked: end === OPEN_END });

  /** An hour occurs twice when the clocks go back, so a time that was not edited is not read from its text. */
  function timeIn(input, position) {
    if (input.value === input.defaultValue) return given[position];
    return input.value ? clock.utc(input.valueAsNumber / 1000) : NaN;
  }

  return {
    element: h(
      "div",
      { class: "row" },
      field("From", inputs[0]),
      field("Until", inputs[1]),
      endless,
      remark(`On the station's clock (${clock.zone}). The hour that begins at “Until” is not included.`),
    ),
    isValid: () => inputs.every((input) => input.disabled || input.validity.valid),
    read() {
      const [start, end] = inputs.map(timeIn);
      inputs[1].disabled = endless.control.checked;
      inputs[1].setCustomValidity(end > start ? "" : "The end must come after the start.");
      return { start, end: inputs[1].disabled ? OPEN_END : end };
    },
  };
}

/** Make the box that previews what the form would change. `show(words)` takes a promise of its content. */
export function effectBox() {
  const element = h("div", { class: "effect small", role: "status" });
  let latest;
  return {
    element,
    /** Answers may arrive out of order, so only the one to the latest request is shown. */
    async show(words) {
      latest = words;
      refill(element);
      const content = await words?.catch(explain);
      if (words === latest) refill(element, content);
    },
  };
}

/**
 * Show a form of these `fields`, which the button `submit` sends by calling `send`. A refusal is shown in the form.
 * The dialog is removed once it closes, so nothing that was typed turns up in the next one.
 */
export function openDialog(source, { title, fields, submit, send }) {
  const token = tokenInput();
  const tokenField = field("The daemon's token", token);
  const problem = h("p", { class: "problem", role: "alert" });
  const close = () => dialog.close();
  const form = h(
    "form",
    { class: "stack", onsubmit, oninput: () => (problem.textContent = "") },
    h("h2", { id: "dialog-title" }, title),
    ...fields,
    tokenField,
    h("div", { class: "row foot" }, problem, submit, h("button", { type: "button", onclick: close }, "Cancel")),
  );
  const dialog = h("dialog", { "aria-labelledby": "dialog-title", onclose }, form);

  function onclose() {
    removeEventListener("hashchange", close);
    dialog.remove();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (token.value) source.useToken(token.value);
    submit.disabled = true;
    problem.textContent = "";
    try {
      await send();
      close();
    } catch (error) {
      problem.textContent = wrongTokenText(error) || explain(error);
      if (error.status === 401) {
        tokenField.hidden = false;
        token.focus();
      }
    } finally {
      submit.disabled = false;
    }
  }

  hideConfirmation();
  tokenField.hidden = true;
  addEventListener("hashchange", close);
  document.body.append(dialog);
  dialog.showModal();
  return form;
}

const CONFIRMATION_MS = 8000;

const toast = document.getElementById("toast");
let timer;

export const hideConfirmation = () => refill(toast);

export function showConfirmation(text) {
  toast.replaceChildren(h("p", {}, text));
  clearTimeout(timer);
  timer = setTimeout(hideConfirmation, CONFIRMATION_MS);
}
