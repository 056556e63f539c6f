// Notices, and what a view shows while it is loading, empty or broken.

import { href } from "../routes.js";
import { explain } from "../words.js";
import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * @param {"good" | "warn" | "bad" | "info"} tone
 * @param {...Child} children
 */
export function notice(tone, ...children) {
  return h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : undefined }, ...children);
}

/**
 * @param {unknown} error
 * @param {() => void} [retry]
 */
export function failure(error, retry) {
  return notice("bad", h("p", {}, explain(error)), retry && h("button", { type: "button", click: () => retry() }, "Try again"));
}

export function reconnecting() {
  return notice("warn", h("p", { role: "status" }, "The server is not answering, so this may be out of date. The console keeps trying; sweeps go on without it."));
}

/** @param {string} text */
export function loading(text) {
  return h("p", { class: "loading", role: "status" }, text);
}

/**
 * @param {string} title
 * @param {...Child} advice
 */
export function empty(title, ...advice) {
  return h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, ...advice));
}

export function incompleteAddress() {
  return h("div", { class: "card" }, h("h1", {}, "Clean up"), empty("This address is incomplete", h("a", { href: href("") }, "Start from a link or a user ID.")));
}

/**
 * On a phone the preview is below the fold, so the button's place says why there is no button.
 * @param {string} why
 */
export function unavailable(why) {
  return h("button", { type: "button", disabled: true }, why);
}

/**
 * @param {"good" | "warn" | "bad" | "info" | "plain"} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return h("span", { class: `badge ${tone}` }, text);
}
