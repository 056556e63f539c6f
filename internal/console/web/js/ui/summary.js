// Says what a sweep takes and how it stands, the same way in every view.

import { count, timeRange } from "../words.js";
import { h } from "./dom.js";
import { identifier, roomMention } from "./names.js";
import { hasNote, notesOf } from "./notes.js";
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

/** @typedef {{tone: Parameters<typeof badge>[0], label: string, headline: string}} Standing */

/** @satisfies {Record<string, Standing>} */
const standings = {
  running: { tone: "info", label: "Running", headline: "Cleaning up. You can leave this page." },
  retrying: { tone: "warn", label: "Retrying", headline: "Held up, and still trying. You can leave this page." },
  cancelled: { tone: "plain", label: "Cancelled", headline: "Cancelled. What it had not reached is still there." },
  cancelledAfterBans: { tone: "plain", label: "Cancelled", headline: "Cancelled. What it had not reached is still there, and its bans stand." },
  cancelledButHidden: { tone: "plain", label: "Cancelled", headline: "Cancelled. What it had not reached is still there, though some readers may hide it, as its bans stand." },
  failed: { tone: "bad", label: "Failed", headline: "The sweep could not finish." },
  done: { tone: "good", label: "Done", headline: "Finished." },
  watching: { tone: "good", label: "Watching", headline: "Finished, and watching for late arrivals." },
  lookingAgain: { tone: "warn", label: "Looking again", headline: "Finished for now. It will look again by itself for what it could not reach." },
  left: { tone: "warn", label: "Some left", headline: "Finished, but some events are left." },
  banRefused: { tone: "warn", label: "Ban refused", headline: "Finished, but not every ban was made." },
  incomplete: { tone: "warn", label: "Incomplete", headline: "Finished, but something may be left." },
};

/**
 * @param {Sweep} sweep
 * @returns {Standing}
 */
export function standing(sweep) {
  if (sweep.state === "running") return notesOf(sweep, "waiting").length > 0 ? standings.retrying : standings.running;
  if (sweep.state === "cancelled" && hasNote(sweep, "hidden_by_flag")) return standings.cancelledButHidden;
  if (sweep.state === "cancelled") return sweep.banned > 0 ? standings.cancelledAfterBans : standings.cancelled;
  if (sweep.state === "failed") return standings.failed;
  if (sweep.complete) return sweep.watching ? standings.watching : standings.done;
  const left = notesOf(sweep, "left");
  if (left.length === 0) return hasNote(sweep, "looking_again") ? standings.lookingAgain : standings.incomplete;
  return left.every(({ code }) => code === "ban_refused") ? standings.banRefused : standings.left;
}

/** @param {Sweep} sweep */
export function stateBadge(sweep) {
  const { tone, label } = standing(sweep);
  return badge(tone, label);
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
