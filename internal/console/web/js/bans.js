// Sends the bans of "Ban and clean up".

import { ApiError } from "./api/http.js";
import { ban } from "./api/matrix.js";
import { pause } from "./clock.js";

const attempts = 3;
const longestWaitMs = 10_000;

/**
 * A refusal in one room does not stop the others.
 * @param {import("./plan.js").Bans} bans
 * @param {string} [reason]
 * @returns {Promise<{roomId: string, error?: unknown}[]>}
 */
export async function sendBans({ userId, roomIds, redactEvents }, reason) {
  const outcomes = [];
  for (const roomId of roomIds) {
    try {
      await patiently(() => ban(roomId, userId, { reason, redactEvents }));
      outcomes.push({ roomId });
    } catch (error) {
      outcomes.push({ roomId, error });
    }
  }
  return outcomes;
}

/**
 * Bans in many rooms can run into the homeserver's rate limit.
 * @param {() => Promise<void>} send
 */
async function patiently(send) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await send();
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 429 || attempt === attempts) throw error;
      await pause(Math.min(error.retryAfterMs ?? 1000, longestWaitMs));
    }
  }
}
