// The three ways to sign in, and signing out.

import { ApiError } from "./api/http.js";
import { checkToken, deviceName, login, logout, singleSignOnUrl } from "./api/matrix.js";
import { currentSession, forgetSession, saveSession } from "./session.js";

const pendingKey = "redactd.sso";

/**
 * @param {string} user
 * @param {string} password
 */
export async function signInWithPassword(user, password) {
  try {
    const token = await login({ type: "m.login.password", identifier: { type: "m.id.user", user: user.trim() }, password });
    saveSession({ token, ownLogin: true });
  } catch (error) {
    if (!(error instanceof ApiError) || error.errcode !== "M_FORBIDDEN") throw error;
    throw new Error("The homeserver did not accept that user name and password. Check both and try again.", { cause: error });
  }
}

/** @param {string} pasted */
export async function signInWithToken(pasted) {
  const token = pasted.trim().replace(/^Bearer\s+/i, "");
  if (!/^[!-~]+$/.test(token)) throw new Error("An access token has no spaces or special characters. Copy it again.");
  try {
    await checkToken(token);
  } catch (error) {
    if (!(error instanceof ApiError) || error.errcode !== "M_UNKNOWN_TOKEN") throw error;
    // Matrix Authentication Service begins the tokens that it gives to clients so.
    const advice = token.startsWith("mat_")
      ? "Tokens like it last only about five minutes. Ask the server's admin for one that lasts, from “mas-cli manage issue-compatibility-token”."
      : "Copy a current one from your client.";
    throw new Error(`The homeserver does not know that token. ${advice}`, { cause: error });
  }
  saveSession({ token, ownLogin: false });
}

/** @param {string} [provider] */
export function beginSingleSignOn(provider) {
  // randomUUID would be shorter, but a page served over plain HTTP does not have it.
  const state = crypto.getRandomValues(new Uint32Array(4)).join("-");
  sessionStorage.setItem(pendingKey, JSON.stringify({ state, hash: location.hash }));
  location.assign(singleSignOnUrl(`${location.origin}${location.pathname}?state=${state}`, provider));
}

/** Redeems the login token in the address, if there is one. */
export async function finishSingleSignOn() {
  const query = new URLSearchParams(location.search);
  const loginToken = query.get("loginToken");
  if (!loginToken) return;

  const pending = JSON.parse(sessionStorage.getItem(pendingKey) ?? "null");
  sessionStorage.removeItem(pendingKey);
  history.replaceState(null, "", location.pathname + (pending?.hash ?? ""));
  // Without this check, a link could sign the moderator in to an account of its author's choosing.
  if (!pending || pending.state !== query.get("state")) {
    throw new Error("That sign-in was not started in this tab, so it was ignored. Sign in from here.");
  }
  saveSession({ token: await login({ type: "m.login.token", token: loginToken }), ownLogin: true });
}

/** Forgets the token. A pasted one belongs to another client, so only a login made here is ended. */
export async function signOut() {
  const session = currentSession();
  forgetSession();
  if (!session?.ownLogin) return;
  try {
    await logout(session.token);
  } catch (error) {
    if (error instanceof ApiError && error.errcode === "M_UNKNOWN_TOKEN") return;
    throw new Error(
      `This tab has forgotten your login, but the homeserver did not end it. Remove the session “${deviceName}” in your Matrix client.`,
      { cause: error },
    );
  }
}
