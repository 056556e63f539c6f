// redactd's own routes. Times are in milliseconds.

import { path, request } from "./http.js";

/**
 * @typedef {object} Me
 * @property {string} user_id
 * @property {boolean} operator
 * @property {boolean} addresses
 * @property {boolean} quarantine
 */

/**
 * @typedef {object} SweepRequest
 * @property {string} by
 * @property {string} scope
 * @property {string} [room_id]
 * @property {string} [event_id]
 * @property {string} [user_id]
 * @property {number} [since]
 * @property {number} [until]
 * @property {string} [reason]
 * @property {boolean} [quarantine_media]
 * @property {string[]} [user_ids]
 * @property {boolean} [newcomers]
 * @property {string[]} [rel_types]
 * @property {string} [contains]
 * @property {boolean} [with_edits]
 * @property {boolean} [ban]
 * @property {boolean} [include_moderators]
 */

/**
 * @typedef {object} Note
 * @property {string} code
 * @property {"left" | "unseen" | "kept" | "unmatched" | "waiting" | "preview"} kind
 * @property {string} text The cause, and what to do.
 * @property {string} [room_id]
 * @property {string} [user_id]
 * @property {number} [count]
 */

/**
 * @typedef {object} Narrowing What a sweep tells of its lists and filters.
 * @property {number} [user_id_count]
 * @property {string[]} [user_globs]
 * @property {number} [except_user_id_count]
 * @property {string[]} [types]
 * @property {boolean} [by_text]
 */

/**
 * @typedef {object} Sender
 * @property {string} user_id
 * @property {number} matched
 * @property {number} [joined_at]
 * @property {boolean} [newcomer]
 * @property {string[]} [sample_event_ids]
 */

/**
 * @typedef {object} Counts
 * @property {number} matched
 * @property {number} redacted
 * @property {number} soft_failed
 * @property {number} skipped
 * @property {number} failed
 * @property {number} quarantined
 * @property {number} uncertain
 * @property {number} banned
 * @property {number} bans_refused
 * @property {number} invites_withdrawn
 */

/**
 * @typedef {object} RoomStatus
 * @property {string} room_id
 * @property {Record<string, number>} [skipped_because]
 * @property {{user_id: string, uncertain: number}[]} [uncertain_senders]
 */

/** @typedef {Counts & RoomStatus} SweptRoom */

/**
 * @typedef {object} SweepStatus
 * @property {string} id
 * @property {"running" | "done" | "cancelled" | "failed"} state
 * @property {string} entry
 * @property {string} requester
 * @property {boolean} watching
 * @property {number} created_at
 * @property {number} [finished_at]
 * @property {SweptRoom[]} rooms
 * @property {Note[]} notes
 * @property {boolean} complete
 * @property {SweepRequest} [confirm] The request that carries out a dry run. It has more keys than are listed here.
 * @property {Sender[]} [senders]
 */

/** @typedef {SweepRequest & Narrowing & SweepStatus & Counts} Sweep */

/**
 * @typedef {object} AuditEntry
 * @property {number} at
 * @property {string} entry
 * @property {string} requester
 * @property {"redacted" | "banned" | "invite_withdrawn" | "refused" | "failed"} outcome
 * @property {string} [sweep_id]
 * @property {string} [actor]
 * @property {string} [room_id]
 * @property {string} [event_id]
 * @property {string} [sender]
 * @property {string} [reason]
 * @property {string} [code]
 * @property {string} [detail]
 */

/** @typedef {{user_id: string, room_id: string, events: number, soft_failed: number, moderator: boolean}} BusySender */

/**
 * @typedef {object} Activity
 * @property {number} since
 * @property {number} until
 * @property {number} bucket_ms
 * @property {{events: number, soft_failed: number}[]} buckets
 * @property {BusySender[]} senders
 */

/** @typedef {{state: "current" | "draining" | "replaying" | "stalled", behind_ms: number}} Pushes */

const base = "/_redactd/v1";

/**
 * @param {AbortSignal} signal
 * @returns {Promise<Me>}
 */
export function getMe(signal) {
  return request("GET", `${base}/me`, { signal });
}

/**
 * @param {AbortSignal} signal
 * @returns {Promise<Pushes>}
 */
export function getPushes(signal) {
  return request("GET", `${base}/pushes`, { signal });
}

/**
 * @param {number} minutes
 * @param {AbortSignal} signal
 * @returns {Promise<Activity>}
 */
export function getActivity(minutes, signal) {
  return request("GET", `${base}/activity?minutes=${minutes}`, { signal });
}

/**
 * @param {SweepRequest} sweep
 * @param {AbortSignal} signal
 * @returns {Promise<Sweep>}
 */
export function previewSweep(sweep, signal) {
  // An edit holds the text too. Every sweep is the `confirm` of a preview, and so gets this from here.
  const withEdits = sweep.by === "event" || Boolean(sweep.contains);
  return request("POST", `${base}/sweeps`, { body: { ...sweep, with_edits: withEdits || undefined, dry_run: true }, signal });
}

/**
 * @param {SweepRequest} sweep
 * @returns {Promise<Sweep>}
 */
export function startSweep(sweep) {
  return request("POST", `${base}/sweeps`, { body: sweep });
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {Promise<Sweep>}
 */
export function getSweep(id, signal) {
  return request("GET", base + path`/sweeps/${id}`, { signal });
}

/**
 * @param {string} id
 * @returns {Promise<Sweep>}
 */
export function cancelSweep(id) {
  return request("DELETE", base + path`/sweeps/${id}`);
}

/**
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<{sweeps: Sweep[], next?: string}>}
 */
export function listSweeps(query, signal) {
  return request("GET", `${base}/sweeps?${new URLSearchParams(query)}`, { signal });
}

/**
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<{entries: AuditEntry[], next?: string}>}
 */
export function listAudit(query, signal) {
  return request("GET", `${base}/audit?${new URLSearchParams(query)}`, { signal });
}
