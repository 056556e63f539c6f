// Finds the sweeps that make up one "Ban and clean up": a sweep of a sender, and those of the bans before it.
// It goes by the server's records, so it gives the same answer after a reload or on another device.

import { listSweeps } from "./api/redactd.js";

/** @import { Sweep } from "./api/redactd.js" */

/** The longest pause between two steps of one clean-up. A ban can wait out a rate limit twice. */
const stepMs = 60_000;
const mostPages = 10;

/** @param {Sweep} sweep */
const isBan = (sweep) => sweep.entry === "msc4293";

/** @param {Sweep} sweep */
const isCleanUp = (sweep) => sweep.entry === "api" && sweep.by === "sender";

/**
 * @param {Sweep} a
 * @param {Sweep} b
 */
const overlap = (a, b) => a.scope === "global" || b.scope === "global" || a.room_id === b.room_id;

/**
 * @param {Sweep} sweep Any of the parts.
 * @param {number} bannedAt When the first ban was sent, or 0 if that is not known.
 * @param {AbortSignal} [signal]
 * @returns {Promise<Sweep[]>} The sender's sweep and then the bans', or the given sweep alone.
 */
export async function findParts(sweep, bannedAt, signal) {
  if (!isBan(sweep) && !isCleanUp(sweep)) return [sweep];
  // A global sweep is listed under a room only once it has found something there.
  /** @type {Record<string, string>} */
  const query = isCleanUp(sweep) && sweep.scope === "room" && sweep.room_id ? { room_id: sweep.room_id } : {};
  /** @type {Sweep[]} */
  const history = [];
  let parts = [sweep];
  for (let page = 0; page < mostPages; page++) {
    const { sweeps, next } = await listSweeps({ ...query, limit: "500" }, signal);
    history.unshift(...sweeps.filter((other) => (
      (isBan(other) || isCleanUp(other)) && other.user_id === sweep.user_id && other.requester === sweep.requester
    )).reverse());
    parts = partsAmong(history, sweep, bannedAt);
    const began = Math.min(bannedAt || Infinity, ...parts.map((part) => part.created_at));
    if (!next || sweeps[sweeps.length - 1].created_at < began - stepMs) break;
    query.from = next;
  }
  return parts;
}

/**
 * @param {Sweep[]} history One requester's bans and sweeps of one sender, oldest first.
 * @param {Sweep} sweep
 * @param {number} bannedAt
 */
function partsAmong(history, sweep, bannedAt) {
  const at = history.findIndex(({ id }) => id === sweep.id);
  const main = at >= 0 && history.slice(at).find((other) => isCleanUp(other) && overlap(other, sweep));
  if (!main) return [sweep];
  const steps = history.filter((other) => overlap(other, main));
  const parts = [main];
  for (const step of steps.slice(0, steps.indexOf(main)).reverse()) {
    const belongs = step.created_at >= Math.min(bannedAt || Infinity, parts[parts.length - 1].created_at - stepMs);
    if (!isBan(step) || !belongs) break;
    parts.push(step);
  }
  // Where /ban is not routed to redactd, a ban's sweep begins only when the homeserver reports the ban.
  for (const step of bannedAt && parts.length === 1 ? steps.slice(steps.indexOf(main) + 1) : []) {
    if (!isBan(step)) break;
    parts.push(step);
  }
  return parts.some(({ id }) => id === sweep.id) ? parts : [sweep];
}
