// A flagged ban starts a sweep of its own, which shares the events with the one that the console starts.
// The moderator asked for one thing, so the two are shown, and cancelled, as one.

import { cancelSweep, getSweep, listSweeps } from "./api/redactd.js";

/** @import { Sweep, SweptRoom } from "./api/redactd.js" */

/**
 * @param {string} id
 * @param {number} bannedAt When the flagged bans were sent, or 0 if there were none.
 * @param {AbortSignal} signal
 */
export async function getJointSweep(id, bannedAt, signal) {
  const sweep = await getSweep(id, signal);
  return join(sweep, await sweepsOfBans(sweep, bannedAt, signal));
}

/**
 * @param {string} id
 * @param {number} bannedAt
 */
export async function cancelJointSweep(id, bannedAt) {
  const sweep = await cancelSweep(id);
  const others = await sweepsOfBans(sweep, bannedAt);
  return join(sweep, await Promise.all(others.map((other) => cancelSweep(other.id))));
}

/**
 * @param {Sweep} sweep
 * @param {number} bannedAt
 * @param {AbortSignal} [signal]
 */
async function sweepsOfBans(sweep, bannedAt, signal) {
  if (!bannedAt) return [];
  /** @type {Record<string, string>} */
  const query = sweep.scope === "room" && sweep.room_id ? { room_id: sweep.room_id } : { limit: "500" };
  const { sweeps } = await listSweeps(query, signal);
  return sweeps.filter((other) => (
    other.entry === "msc4293" && other.user_id === sweep.user_id && other.requester === sweep.requester && other.created_at >= bannedAt
  ));
}

/**
 * @param {Sweep} sweep
 * @param {Sweep[]} others
 * @returns {Sweep}
 */
function join(sweep, others) {
  if (others.length === 0) return sweep;
  const rooms = new Map(sweep.rooms.map((room) => [room.room_id, room]));
  for (const theirs of others.flatMap((other) => other.rooms)) {
    const ours = rooms.get(theirs.room_id);
    rooms.set(theirs.room_id, ours ? joinRoom(ours, theirs, sweep.state === "done") : theirs);
  }
  const total = (/** @type {"matched" | "redacted" | "soft_failed" | "failed"} */ name) => [...rooms.values()].reduce((sum, room) => sum + room[name], 0);
  return {
    ...sweep,
    rooms: [...rooms.values()],
    watching: others.some((other) => other.watching),
    matched: total("matched"),
    redacted: total("redacted"),
    soft_failed: total("soft_failed"),
    failed: total("failed"),
  };
}

/**
 * Each sweep counts only its own redactions, but both count whatever was still to do when they last looked.
 * @param {SweptRoom} ours
 * @param {SweptRoom} theirs
 * @param {boolean} done Whether ours has taken its last look.
 * @returns {SweptRoom}
 */
function joinRoom(ours, theirs, done) {
  const redacted = ours.redacted + theirs.redacted;
  const failed = Math.max(ours.failed, theirs.failed);
  const matched = done ? ours.matched + theirs.redacted : Math.max(ours.matched, theirs.matched);
  return { ...ours, redacted, failed, matched: Math.max(matched, redacted + failed), soft_failed: ours.soft_failed + theirs.soft_failed };
}
