// A flagged ban starts a sweep of its own, which shares the events with the one that the console starts.
// The moderator asked for one thing, so the two are shown, and cancelled, as one.

import { cancelSweep, getSweep } from "./api/redactd.js";
import { now } from "./clock.js";
import { findParts } from "./parts.js";
import { explain } from "./words.js";

/** @import { Sweep, SweptRoom } from "./api/redactd.js" */
/** @typedef {Sweep & {bans: number, began_at: number}} JointSweep */

/** How long to look out for a ban's sweep that waits for the homeserver to report the ban. */
const banDelayMs = 30_000;

/**
 * @param {string} id Any of the sweeps.
 * @param {number} bannedAt When the first ban was sent, or 0 if that is not known.
 */
export function jointSweep(id, bannedAt) {
  let ids = [id];
  let searched = false;
  const expectsMore = () => !searched || (ids.length === 1 && now() < bannedAt + banDelayMs);

  /**
   * @param {Sweep[]} known
   * @param {AbortSignal} [signal]
   */
  async function search(known, signal) {
    const found = await findParts(known[0], bannedAt, signal);
    const parts = [...new Map([...found, ...known].map((part) => [part.id, part])).values()];
    ids = parts.map((part) => part.id);
    searched = true;
    return parts;
  }

  return {
    expectsMore,

    /** @param {AbortSignal} signal */
    async get(signal) {
      /** @type {Sweep[]} */
      let parts = [];
      // One at a time, so that a cancel never waits for a connection.
      for (const partId of ids) parts.push(await getSweep(partId, signal));
      // A search that fails must not keep the sweep, and its cancel button, off the page.
      if (expectsMore()) parts = await search(parts, signal).catch(() => parts);
      return join(parts);
    },

    /** Stops what is known at once, and then whatever else there is. */
    async cancel() {
      const known = await cancelAll(ids);
      const rest = (await search(known).catch(halfCancelled)).filter((part) => !known.includes(part));
      const cancelled = [...known, ...await cancelAll(rest.map((part) => part.id))];
      return join(cancelled.sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id)));
    },
  };
}

/** @param {string[]} ids */
function cancelAll(ids) {
  return Promise.all(ids.map(cancelSweep)).catch(halfCancelled);
}

/**
 * @param {unknown} error
 * @returns {never}
 */
function halfCancelled(error) {
  throw new Error(`Part of this clean-up may still be running. ${explain(error)}`, { cause: error });
}

/**
 * @param {Sweep[]} parts
 * @returns {JointSweep}
 */
function join(parts) {
  const [sweep, ...others] = parts;
  const whole = { ...sweep, bans: others.length, began_at: Math.min(...parts.map((part) => part.created_at)) };
  if (others.length === 0) return whole;
  const rooms = new Map(sweep.rooms.map((room) => [room.room_id, room]));
  for (const theirs of others.flatMap((other) => other.rooms)) {
    const ours = rooms.get(theirs.room_id);
    rooms.set(theirs.room_id, ours ? joinRoom(ours, theirs, sweep.state === "done") : theirs);
  }
  const total = (/** @type {"matched" | "redacted" | "soft_failed" | "failed" | "skipped"} */ name) => [...rooms.values()].reduce((sum, room) => sum + room[name], 0);
  return {
    ...whole,
    state: others.some((other) => other.state === "running") ? "running" : sweep.state,
    error: parts.find((part) => part.error)?.error,
    rooms: [...rooms.values()],
    watching: others.some((other) => other.watching),
    matched: total("matched"),
    redacted: total("redacted"),
    soft_failed: total("soft_failed"),
    failed: total("failed"),
    skipped: total("skipped"),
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
  const { reason, reason_code: code } = ours.reason ? ours : theirs;
  return {
    ...ours, redacted, failed, reason, reason_code: code,
    matched: Math.max(matched, redacted + failed),
    soft_failed: ours.soft_failed + theirs.soft_failed,
    unseen: [...ours.unseen ?? [], ...theirs.unseen ?? []],
  };
}
