// Looks up the names of rooms and people. A name is a courtesy: where there is none, the ID stands alone.

import { getProfile, getState } from "./api/matrix.js";

// Browsers allow a host six connections, and a long list of names must not hold up a sweep.
const lanes = [Promise.resolve(""), Promise.resolve(""), Promise.resolve("")];
let nextLane = 0;

/** @type {Map<string, Promise<string>>} */
const known = new Map();

/**
 * @param {string} key
 * @param {() => Promise<unknown>} find
 */
function lookUp(key, find) {
  let name = known.get(key);
  if (!name) {
    const lane = nextLane++ % lanes.length;
    name = lanes[lane].then(find).then((found) => (typeof found === "string" ? found.trim() : ""), () => "");
    lanes[lane] = name;
    known.set(key, name);
  }
  return name;
}

/** @param {string} roomId */
export function roomName(roomId) {
  return lookUp(roomId, async () => {
    const state = await getState(roomId, "m.room.name").catch(() => null);
    return state?.name || (await getState(roomId, "m.room.canonical_alias")).alias;
  });
}

/**
 * @param {string} userId
 * @param {string} [roomId] Gives the name that this room sees, without asking the user's own server.
 */
export function displayName(userId, roomId) {
  return lookUp(`${userId} ${roomId}`, async () => {
    return (await (roomId ? getState(roomId, "m.room.member", userId) : getProfile(userId))).displayname;
  });
}

/** One account's view of the rooms is not the next one's to see. */
export function forgetNames() {
  known.clear();
}
