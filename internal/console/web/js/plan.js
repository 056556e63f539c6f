// Turns a target and the moderator's choices into a sweep request and a list of bans.

/** @import { Sweep, SweepRequest } from "./api/redactd.js" */
/** @import { Target } from "./links.js" */

/**
 * @typedef {object} Choices
 * @property {string} by
 * @property {string} scope
 * @property {string} range "all", "custom", or a number of minutes.
 * @property {string} from Local time, for a custom range.
 * @property {string} to
 * @property {{since?: number, until?: number}} exact The times behind those fields, if they were filled in for the moderator.
 */

/** @typedef {{userId: string, roomIds: string[], redactEvents: boolean}} Bans */

/** @param {string} by */
export function canBeGlobal(by) {
  return by !== "event" && by !== "time";
}

/**
 * A sweep that picks people by time or address ends where its preview did: whoever writes later was not shown.
 * @param {Sweep} preview
 */
export function fixedEnd({ by, until }) {
  return ["time", "address", "sender_or_address"].includes(by) ? until : undefined;
}

/**
 * @param {Target} target
 * @param {Choices} choices
 * @param {number} now
 * @returns {SweepRequest}
 */
export function sweepRequest(target, choices, now) {
  const { by } = choices;
  if (by === "event") return { by, scope: "room", room_id: target.room, event_id: target.event };

  const range = bounds(choices, now);
  if (by === "time") {
    if (range.since === undefined) throw new Error("Say when the raid began, under “From”.");
    return { by, scope: "room", room_id: target.room, ...range };
  }
  const { scope } = choices;
  if (target.event) return { by, scope, room_id: target.room, event_id: target.event, ...range };
  return { by, scope, room_id: scope === "room" ? target.room : undefined, user_id: target.user, ...range };
}

/**
 * @param {Choices} choices
 * @param {number} now
 * @returns {{since?: number, until?: number}}
 */
function bounds({ range, from, to, exact }, now) {
  if (range === "all") return {};
  if (range !== "custom") return { since: now - Number(range) * 60_000 };
  if (!from && !to) throw new Error("Fill in “From”, “To” or both.");
  const since = from ? exact.since ?? new Date(from).getTime() : undefined;
  // The field holds whole minutes, and "to 14:05" includes what was sent during 14:05.
  const until = to ? exact.until ?? new Date(to).getTime() + 59_999 : undefined;
  if ([since, until].some((time) => time !== undefined && !(time > 0))) throw new Error("Use dates after 1970, with a four-digit year.");
  if (since && until && since > until) throw new Error("“From” is later than “To”. Swap them.");
  return { since, until };
}

/**
 * Only a sweep of one sender comes with bans: a time range or an address takes in bystanders.
 * @param {SweepRequest} request
 * @param {Sweep} preview
 * @returns {Bans | undefined}
 */
export function bansFor(request, preview) {
  const userId = preview.user_id ?? preview.senders?.[0]?.user_id;
  if (request.by !== "sender" || !userId) return undefined;
  const roomIds = request.scope === "room" && request.room_id
    ? [request.room_id]
    : preview.rooms.filter((room) => room.matched > 0).map((room) => room.room_id);
  if (roomIds.length === 0) return undefined;
  // The flag also catches late arrivals. But its sweep clears the whole stay, whatever the time range,
  // and would redact events before their media had been read for quarantine.
  return { userId, roomIds, redactEvents: !request.since && !request.until && !request.quarantine_media };
}
