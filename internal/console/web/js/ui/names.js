// Shows text that other people chose: names, room titles, IDs and reasons.

import { displayName, roomName } from "../directory.js";
import { h } from "./dom.js";

// Control characters, and the marks that reorder text, can make one name read as another.
const misleading = /[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu;

// A reason can be as long as an event, 64 KiB. Every ID is shorter than this.
const longest = 500;

/** @param {string} text */
function visible(text) {
  const shortened = text.length > longest ? `${text.slice(0, longest)}…` : text;
  return shortened.replace(/[\t\r\n]+/g, " ").replace(misleading, "\uFFFD");
}

/** @param {string} text */
export function foreignText(text) {
  return h("bdi", { class: "foreign" }, visible(text));
}

/** @param {string} id */
export function identifier(id) {
  return h("bdi", { class: "foreign id", dir: "ltr" }, visible(id));
}

/** @param {string} name */
export function foreignName(name) {
  return h("bdi", { class: "name" }, visible(name));
}

/**
 * The ID always shows, because anyone can take any name.
 * @param {string} id
 * @param {Promise<string>} lookup
 */
function named(id, lookup) {
  const element = h("span", { class: "named" }, identifier(id));
  void lookup.then((name) => name && element.prepend(foreignName(name)));
  return element;
}

/**
 * @param {string} userId
 * @param {string} [roomId]
 */
export function person(userId, roomId) {
  return named(userId, displayName(userId, roomId));
}

/** @param {string} roomId */
export function room(roomId) {
  return named(roomId, roomName(roomId));
}

/**
 * A room in running text: its name, or its ID if it has none.
 * @param {string} roomId
 */
export function roomMention(roomId) {
  const element = h("bdi", { class: "mention", title: roomId }, visible(roomId));
  void roomName(roomId).then((name) => name && element.replaceChildren(visible(name)));
  return element;
}
