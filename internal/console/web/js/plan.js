// Turns a target and the moderator's choices into a sweep request, and a past sweep back into choices.

import { href } from "./routes.js";

/** @import { Me, Sweep, SweepRequest } from "./api/redactd.js" */
/** @import { Target } from "./links.js" */
/** @import { Range } from "./ui/range.js" */

/**
 * @typedef {object} Choices
 * @property {string} by A selector, or one of the relations below.
 * @property {string} scope
 * @property {Range} range
 * @property {boolean} includeModerators
 */

const relations = new Map([["reactions", "m.annotation"], ["thread", "m.thread"]]);

/** @param {string} by */
export function hasRange(by) {
  return by !== "event" && !relations.has(by);
}

/** @param {string} by */
export function canBeGlobal(by) {
  return hasRange(by) && by !== "time";
}

/**
 * @param {Range} range
 * @returns {Range & {since: number}}
 */
export function withStart({ since, until }) {
  if (since === undefined) throw new Error("Say when the raid began, under “From”.");
  return { since, until };
}

/**
 * @param {Target} target
 * @param {Choices} choices
 * @param {string} [sender] Who sent the target's message, once that is known.
 * @returns {SweepRequest}
 */
export function sweepRequest(target, { by, scope, range, includeModerators }, sender = target.user) {
  const message = { room_id: target.room, event_id: target.event };
  const relation = relations.get(by);
  if (relation) return { by: "relation", scope: "room", ...message, rel_types: [relation] };
  if (by === "event") return { by, scope: "room", ...message };
  if (by === "time") return { by, scope: "room", room_id: target.room, ...withStart(range) };
  if (includeModerators) return { by, scope, user_id: sender, include_moderators: true, ...range };
  if (target.event) return { by, scope, ...message, ...range };
  return { by, scope, room_id: scope === "room" ? target.room : undefined, user_id: target.user, ...range };
}

/**
 * Only a named sender is banned from here: a time range or an address takes in bystanders.
 * @param {Sweep} preview
 * @param {Me} me
 */
export function canBan({ by, scope, matched, user_id: sender }, me) {
  return by === "sender" && sender !== me.user_id && (scope === "room" || matched > 0);
}

/**
 * @param {string | undefined} sender
 * @param {Me} me
 */
export function mayIncludeModerators(sender, me) {
  return me.operator || sender === me.user_id;
}

/**
 * The address of a fresh preview of what a sweep selected. There is none if the console's would select more.
 * @param {Sweep} sweep
 */
export function reviewAddress(sweep) {
  const when = { room: sweep.room_id, since: sweep.since?.toString(), until: sweep.until?.toString() };
  const picked = sweep.user_id_count || sweep.user_globs || sweep.except_user_id_count || sweep.newcomers;
  if (picked || sweep.types || sweep.by_text) {
    // A sweep does not say whom it left out, so ticking the newcomers again could tick someone who was spared.
    return picked && sweep.scope === "room" && sweep.since ? href("raid", { ...when, ticked: "none" }) : undefined;
  }
  const by = sweep.by === "relation" ? [...relations].find(([, type]) => type === sweep.rel_types?.join())?.[0] : sweep.by;
  // A stay's event is the ban, whose sender is the moderator.
  const event = sweep.by === "stay" ? undefined : sweep.event_id;
  return by && href("clean", {
    ...when, by, event, scope: sweep.scope, user: sweep.user_id,
    include_moderators: sweep.include_moderators ? "true" : undefined,
  });
}
