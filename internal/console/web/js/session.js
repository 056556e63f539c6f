// The signed-in token. It lives in sessionStorage, so it survives a reload and goes with the tab.

/**
 * @typedef {object} Session
 * @property {string} token
 * @property {boolean} ownLogin Whether this page made the login, and so should end it.
 * @property {Record<string, number>} [cleaned] For each room, when the list was made from which a raid was last swept.
 */

const key = "redactd.session";

/** Fires "expired" when the homeserver stops accepting the token. */
export const sessionEvents = new EventTarget();

/** @returns {Session | null} */
export function currentSession() {
  return JSON.parse(sessionStorage.getItem(key) ?? "null");
}

/** @param {Session} session */
export function saveSession(session) {
  sessionStorage.setItem(key, JSON.stringify(session));
}

/**
 * @param {string} roomId
 * @param {number} listedAt
 */
export function noteCleaned(roomId, listedAt) {
  const session = currentSession();
  if (session) saveSession({ ...session, cleaned: { ...session.cleaned, [roomId]: listedAt } });
}

export function forgetSession() {
  sessionStorage.removeItem(key);
}

/** @param {string} token The token that was refused; a late reply must not end a newer session. */
export function expireSession(token) {
  if (currentSession()?.token !== token) return;
  forgetSession();
  sessionEvents.dispatchEvent(new Event("expired"));
}
