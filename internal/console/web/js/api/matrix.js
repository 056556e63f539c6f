// The Matrix client routes that the console uses: https://spec.matrix.org/latest/client-server-api/

import { ApiError, path, request } from "./http.js";

/** @typedef {{type: string, identity_providers?: {id: string, name: string}[]}} LoginFlow */
/** @typedef {{type: string, content?: Record<string, any>, unsigned?: {redacted_because?: object}}} RoomEvent */

const base = "/_matrix/client/v3";

/** What the moderator sees in their list of sessions. */
export const deviceName = "redactd console";

/**
 * @param {AbortSignal} signal
 * @returns {Promise<LoginFlow[]>} None if this address has no /login.
 */
export async function getLoginFlows(signal) {
  try {
    return (await request("GET", `${base}/login`, { signal })).flows ?? [];
  } catch (error) {
    if (error instanceof ApiError && (error.status === 404 || error.errcode === "M_UNRECOGNIZED")) return [];
    throw error;
  }
}

/**
 * Whether the homeserver leaves signing in to a service of its own, as Synapse can to Matrix Authentication Service.
 * @param {AbortSignal} signal
 */
export async function delegatesSignIn(signal) {
  for (const prefix of ["v1", "unstable/org.matrix.msc2965"]) {
    try {
      return Boolean((await request("GET", `/_matrix/client/${prefix}/auth_metadata`, { signal })).issuer);
    } catch (error) {
      if (!(error instanceof ApiError) || error.status < 400 || error.status >= 500) throw error;
    }
  }
  return false;
}

/**
 * @param {object} credentials
 * @returns {Promise<string>} The access token.
 */
export async function login(credentials) {
  const body = { ...credentials, initial_device_display_name: deviceName };
  return (await request("POST", `${base}/login`, { body, token: "" })).access_token;
}

/**
 * @param {string} returnTo
 * @param {string} [provider]
 */
export function singleSignOnUrl(returnTo, provider) {
  const route = provider ? path`/login/sso/redirect/${provider}` : "/login/sso/redirect";
  return `${base}${route}?${new URLSearchParams({ redirectUrl: returnTo })}`;
}

/** @param {string} token */
export async function checkToken(token) {
  await request("GET", `${base}/account/whoami`, { token });
}

/** @param {string} token */
export async function logout(token) {
  await request("POST", `${base}/logout`, { body: {}, token });
}

/**
 * @param {string} room A room ID or an alias.
 * @returns {Promise<string>} The room ID.
 */
export async function resolveRoom(room) {
  if (!room.startsWith("#")) return room;
  try {
    return (await request("GET", base + path`/directory/room/${room}`)).room_id;
  } catch (error) {
    if (!(error instanceof ApiError) || error.status !== 404) throw error;
    throw new Error("No room has that alias. Check the spelling, or use the room's ID.", { cause: error });
  }
}

/**
 * @param {string} roomId
 * @param {string} type
 * @param {string} [stateKey]
 * @returns {Promise<Record<string, unknown>>}
 */
export function getState(roomId, type, stateKey) {
  return request("GET", base + path`/rooms/${roomId}/state/${type}/` + (stateKey ? path`${stateKey}` : ""));
}

/**
 * @param {string} userId
 * @returns {Promise<Record<string, unknown>>}
 */
export function getProfile(userId) {
  return request("GET", base + path`/profile/${userId}/displayname`);
}

/**
 * @param {string} roomId
 * @param {string} eventId
 * @param {AbortSignal} signal
 * @returns {Promise<RoomEvent>}
 */
export function getEvent(roomId, eventId, signal) {
  return request("GET", base + path`/rooms/${roomId}/event/${eventId}`, { signal });
}
