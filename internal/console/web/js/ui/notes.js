// Shows the notes of a preview or a sweep. A note's kind gives its place, and its code at most a heading or a link.

import { href } from "../routes.js";
import { count, sentence, skipCauses } from "../words.js";
import { h } from "./dom.js";
import { foldedList } from "./folded.js";
import { foreignText, person, roomMention } from "./names.js";
import { notice } from "./states.js";

/** @import { Note, Sweep, SweptRoom } from "../api/redactd.js" */

/** The codes that count events which no other figure of a sweep shows. */
const countedApart = new Set(["replies_quote", "files_stay", "invites_open", "media_encrypted"]);

/**
 * @param {Sweep} sweep
 * @param {...Note["kind"]} kinds
 */
export function notesOf({ notes }, ...kinds) {
  return notes.filter(({ kind }) => kinds.includes(kind));
}

/**
 * @param {Sweep} sweep
 * @param {string} code
 */
export function hasNote({ notes }, code) {
  return notes.some((note) => note.code === code);
}

/** @param {Note} note */
export function noteText({ text }) {
  return foreignText(sentence(text));
}

/**
 * Why a dry run has no `confirm`.
 * @param {Sweep} preview
 */
export function whyNoConfirm(preview) {
  return notesOf(preview, "preview").flatMap((note) => [noteText(note), " "]);
}

/**
 * Every note but those of `whyNoConfirm`.
 * @param {Sweep} sweep
 */
export function noteList(sweep) {
  return [unmatched(sweep), ...remains(sweep)];
}

/** @param {Sweep} sweep */
export function unmatched(sweep) {
  const notes = notesOf(sweep, "unmatched");
  return notes.length > 0 && notice("warn", foldedList(notes, (note) => h("li", {}, noteText(note))));
}

/**
 * What is left, unseen or kept, in a fold.
 * @param {Sweep} preview
 * @param {{open?: boolean, remark?: string | false}} [settings]
 */
export function whatStays(preview, { open, remark } = {}) {
  const parts = remains(preview).filter(Boolean);
  return parts.length > 0 && h("details", { class: "stays", open },
    h("summary", {}, "What stays"),
    h("div", { class: "flow" }, remark && h("p", {}, remark), ...parts),
  );
}

/** @param {Sweep} sweep */
function remains(sweep) {
  const troubles = grouped(notesOf(sweep, "waiting", "left"), (note) => [note.code, note.room_id, note.text]);
  return [...troubles.map(trouble), unseen(sweep), kept(sweep)];
}

/**
 * @param {Note[]} notes
 * @param {(note: Note) => unknown} keyOf
 */
function grouped(notes, keyOf) {
  /** @type {Map<string, Note[]>} */
  const groups = new Map();
  for (const note of notes) {
    const key = JSON.stringify(keyOf(note));
    if (!groups.get(key)?.push(note)) groups.set(key, [note]);
  }
  return [...groups.values()];
}

/** @param {Note[]} notes */
export function total(notes) {
  return notes.reduce((sum, note) => sum + (note.count ?? 0), 0);
}

/** @param {Note[]} notes They differ only in their users and counts. */
function trouble(notes) {
  const [first] = notes;
  return notice("warn",
    first.room_id && h("strong", {}, heading(first, total(notes)), roomMention(first.room_id)),
    h("p", {}, noteText(first)),
    people(notes),
  );
}

/**
 * @param {Note} note
 * @param {number} n
 */
function heading({ kind, code }, n) {
  if (kind === "waiting") return "Held up in ";
  if (code === "ban_refused") return n > 1 ? `${count(n, "account")} not banned from ` : "Not banned from ";
  return n > 0 ? `${count(n, code === "uncertain" ? "uncertain event" : "event")} left in ` : "Left in ";
}

/** @param {Note[]} notes Beside those that name a user, one without counts the rest. */
function people(notes) {
  if (!notes.some((note) => note.user_id)) return undefined;
  return foldedList(notes, ({ code, user_id: user, room_id: room, count: events }) => h("li", { class: "row offer" },
    h("span", { class: "grow" }, user ? person(user, room) : h("p", {}, "Other senders"), events ? count(events, "event") : undefined),
    code === "uncertain" && user && h("a", {
      class: "button", href: href("clean", { user, room }), "aria-label": `Preview all their events: ${user}`,
    }, "Preview all their events"),
  ));
}

/**
 * One text, with the rooms that it is about unless that is all of them.
 * @param {Note[]} notes
 * @param {Sweep} sweep
 */
function remark(notes, sweep) {
  const rooms = [...new Set(notes.flatMap((note) => note.room_id ?? []))];
  const where = rooms.length < sweep.rooms.length ? rooms : [];
  const events = countedApart.has(notes[0].code) ? total(notes) : 0;
  return h("div", {},
    h("p", {}, events > 0 && h("strong", {}, `${count(events, "event")}: `), noteText(notes[0]), ...where.flatMap((room, index) => [index ? ", " : " In ", roomMention(room)])),
    people(notes),
  );
}

/**
 * @param {Sweep} sweep
 * @param {Note["kind"]} kind
 */
function remarks(sweep, kind) {
  return grouped(notesOf(sweep, kind), (note) => note.text).map((notes) => remark(notes, sweep));
}

/** @param {Sweep} sweep */
function unseen(sweep) {
  const gaps = remarks(sweep, "unseen");
  return gaps.length > 0 && notice("info", h("strong", {}, "Not everything could be checked"), ...gaps);
}

/** @param {Sweep} sweep */
function kept(sweep) {
  // Nearly every room keeps a plain join, which must not push a rarer cause out of sight.
  const telling = (/** @type {SweptRoom} */ room) => room.skipped - (room.skipped_because?.rule ?? 0);
  const rooms = sweep.rooms.filter((room) => room.skipped > 0).sort((a, b) => telling(b) - telling(a));
  const causes = remarks(sweep, "kept");
  return rooms.length + causes.length > 0 && h("section", { class: "quiet" },
    h("h3", {}, sweep.skipped > 0 ? `${count(sweep.skipped, "event")} kept by rule` : "Kept by rule"),
    foldedList(rooms, (room) => h("li", { class: "row" }, h("span", { class: "grow" },
      "In ", roomMention(room.room_id), `: ${skipCauses(room.skipped_because ?? {}) || count(room.skipped, "event")}.`,
    ))),
    causes.length > 0 && notice("info", ...causes),
  );
}
