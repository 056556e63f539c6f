// Form controls, built on the browser's own so that keyboards and screen readers need nothing more.

import { fill, h } from "./dom.js";
import { failure } from "./states.js";

/** @import { Attributes, Child } from "./dom.js" */
/** @typedef {{value: string, label: string, hint?: string}} Option */

/**
 * An input for IDs, which a phone must not capitalise or correct.
 * @param {Attributes} attributes
 */
export function exactInput(attributes) {
  return h("input", { type: "text", autocapitalize: "none", autocomplete: "off", autocorrect: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}

/**
 * @param {HTMLInputElement} input A radio button or a checkbox.
 * @param {string} label
 * @param {string} [hint]
 */
export function choice(input, label, hint) {
  return h("label", { class: "choice" }, input, h("span", {}, label, hint && h("small", {}, hint)));
}

/**
 * @param {string} legend
 * @param {string} name
 * @param {Option[]} options
 * @param {{preferred?: string | null, look?: "stack" | "chips"}} [settings]
 */
export function radioGroup(legend, name, options, { preferred, look = "stack" } = {}) {
  const chosen = (options.find(({ value }) => value === preferred) ?? options[0]).value;
  const inputs = options.map(({ value }) => h("input", { type: "radio", name, value, checked: value === chosen }));
  const choices = options.map(({ label, hint }, index) => choice(inputs[index], label, hint));
  return {
    element: h("fieldset", {}, h("legend", {}, legend), h("div", { class: look }, ...choices)),
    inputs,
    choose: (/** @type {string} */ value) => inputs.forEach((input) => (input.checked = input.value === value)),
    value: () => inputs.find((input) => input.checked)?.value ?? chosen,
  };
}

/**
 * A form that runs one action at a time, and shows its failure in place.
 * @param {() => Promise<void>} action
 * @param {...Child} children
 */
export function actionForm(action, ...children) {
  const problem = h("div");
  const form = h("form", { class: "flow" }, ...children, problem);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // Disabling the button would do too, but would take the keyboard's place with it.
    if (form.hasAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    fill(problem);
    try {
      await action();
    } catch (error) {
      fill(problem, failure(error));
    } finally {
      form.removeAttribute("aria-busy");
    }
  });
  return form;
}
