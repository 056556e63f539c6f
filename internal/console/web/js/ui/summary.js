// Says what a sweep takes and how it stands, the same way in every view.

import { count, timeRange } from "../words.js";
import { h } from "./dom.js";
import { identifier, roomMention } from "./names.js";
import { badge } from "./states.js";

/** @import { Counts, Narrowing, Sweep, SweepRequest } from "../api/redactd.js" */
/** @typedef {SweepRequest & Narrowing} Selection */

const relatives = new Map([["m.annotation", "The reactions to one message"], ["m.thread", "The thread of one message"], ["m.replace", "The edits of one message"]]);

/**
 * The first few of a list that can hold hundreds.
 * @param {string[]} ids
 */
function few(ids) {
  const shown = ids.slice(0, 3);
  return [...shown.flatMap((id, index) => [index > 0 && ", ", identifier(id)]), ids.length > shown.length && ` and ${ids.length - shown.length} more`];
}

/** @param {Selection} sweep */
function senders({ user_id: userId, user_id_count: listed = 0, user_globs: globs }) {
  if (listed === 0 && !globs) return [userId ? identifier(userId) : "the sender"];
  return [listed > 0 && count(listed, "account"), listed > 0 && globs && " and ", ...(globs ? ["anyone matching ", ...few(globs)] : [])];
}

/** @param {Selection} sweep */
function subject(sweep) {
  switch (sweep.by) {
    case "event": return ["One message"];
    case "relation": return [relatives.get(sweep.rel_types?.join() ?? "") ?? "Events related to one message"];
    case "time": return [sweep.newcomers ? "Newcomers' events" : "Everyone's events"];
    case "stay": return ["The latest stay of ", ...senders(sweep)];
    case "address": return ["Events from the address of ", ...senders(sweep)];
    case "sender_or_address": return ["Events from ", ...senders(sweep), " or their address"];
    default: return ["Events from ", ...senders(sweep)];
  }
}

/** @param {Selection} sweep */
export function selection(sweep) {
  const { except_user_id_count: excepted = 0, types } = sweep;
  const place = sweep.scope !== "global" && sweep.room_id ? [" in ", roomMention(sweep.room_id)] : [" in all rooms"];
  const range = timeRange(sweep);
  return h("span", {}, ...subject(sweep), ...place,
    sweep.include_moderators && ", even those that they moderate",
    range && `, ${range}`,
    excepted > 0 && `, except from ${count(excepted, "account")}`,
    ...(types ? [", only of type ", ...few(types)] : []),
    sweep.by_text && ", only with a given text",
    sweep.ban && ", with a ban",
  );
}

/** @param {Sweep} sweep */
export function leftEvents(sweep) {
  return sweep.state !== "done" || sweep.failed > 0 || sweep.uncertain > 0 || sweep.rooms.some((room) => room.reason && room.reason_code !== "ban_refused");
}

/** @param {Sweep} sweep */
export function stateBadge(sweep) {
  if (sweep.state === "running") return sweep.error ? badge("warn", "Retrying") : badge("info", "Running");
  if (sweep.state === "cancelled") return badge("plain", "Cancelled");
  if (sweep.state === "failed") return badge("bad", "Failed");
  if (leftEvents(sweep)) return badge("warn", "Some left");
  if (sweep.bans_refused > 0) return badge("warn", "Ban refused");
  return sweep.watching ? badge("good", "Watching") : badge("good", "Done");
}

/** @param {Counts} counts */
export function tally({ redacted, matched }) {
  return redacted === matched ? `${count(redacted, "event")} redacted` : `${redacted.toLocaleString()} of ${count(matched, "event")} redacted`;
}

/**
 * Empty for a sweep that has banned no one.
 * @param {Counts} counts
 */
export function banTally({ banned, bans_refused: refused, invites_withdrawn: withdrawn }) {
  return [
    banned > 0 && `${banned.toLocaleString()} banned`,
    refused > 0 && `${count(refused, "ban")} refused`,
    withdrawn > 0 && `${count(withdrawn, "invite")} withdrawn`,
  ].filter(Boolean).join(", ");
}
