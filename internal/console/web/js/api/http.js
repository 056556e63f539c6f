// JSON requests to this origin, with failures as Matrix errors.

import { setClock } from "../clock.js";
import { currentSession, expireSession } from "../session.js";

export class ApiError extends Error {
  /**
   * @param {number} status 0 when there was no reply.
   * @param {Record<string, any>} body
   */
  constructor(status, body) {
    super(typeof body.error === "string" ? body.error : `The server answered with status ${status}.`);
    this.status = status;
    /** @type {string | undefined} */
    this.errcode = body.errcode;
    /** @type {string | undefined} */
    this.code = body["redactd.code"];
    /** @type {number | undefined} */
    this.retryAfterMs = body.retry_after_ms;
  }
}

/**
 * A template tag that keeps each value inside one path segment.
 * @param {TemplateStringsArray} parts
 * @param {...string} values
 */
export function path(parts, ...values) {
  // Browsers resolve dot segments even when they are percent-encoded.
  if (values.some((value) => /^\.{0,2}$/.test(value))) throw new Error("That is not a valid ID.");
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * @param {string} method
 * @param {string} url
 * @param {{body?: object, signal?: AbortSignal, token?: string}} [options]
 * @returns {Promise<any>}
 */
export async function request(method, url, { body, signal, token = currentSession()?.token } = {}) {
  const headers = new Headers();
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (body) headers.set("Content-Type", "application/json");

  const response = await fetch(url, { method, headers, signal, body: JSON.stringify(body), cache: "no-store" }).catch(() => null);
  const reply = await response?.json().catch(() => null);
  signal?.throwIfAborted();
  if (!response) throw new ApiError(0, { error: "The server could not be reached." });
  setClock(response.headers.get("Date"));

  if (response.ok && reply) return reply;
  if (response.ok) throw new ApiError(502, { error: "The server's reply was not JSON." });
  const error = new ApiError(response.status, reply ?? {});
  error.retryAfterMs ??= Number(response.headers.get("Retry-After")) * 1000 || undefined;
  if (token && error.errcode === "M_UNKNOWN_TOKEN") expireSession(token);
  throw error;
}
