// Numbers, times and the API's codes in plain words.

import { ApiError } from "./api/http.js";
import { now } from "./clock.js";

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${n.toLocaleString()} ${noun}${n === 1 ? "" : "s"}`;
}

/** @param {"short" | "medium"} timeStyle */
function timeFormats(timeStyle) {
  return { time: new Intl.DateTimeFormat([], { timeStyle }), dated: new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle }) };
}

// Making a format is slow, and a raid has thousands of times to show.
const formats = { short: timeFormats("short"), medium: timeFormats("medium") };

/**
 * @param {number} a
 * @param {number} b
 */
function isSameDay(a, b) {
  return new Date(a).toDateString() === new Date(b).toDateString();
}

/** @param {number} ms */
export function clockTime(ms) {
  return formats.short.time.format(ms);
}

/**
 * The time, with the date unless that is today.
 * @param {number} ms
 * @param {"short" | "medium"} [timeStyle] "medium" adds the seconds.
 */
export function moment(ms, timeStyle = "short") {
  if (Number.isNaN(new Date(ms).getTime())) return "an unknown time";
  return formats[timeStyle][isSameDay(ms, now()) ? "time" : "dated"].format(ms);
}

const units = /** @type {const} */ ([["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000]]);

/**
 * A length of time, in the largest unit of which it has two.
 * @param {number} ms
 */
export function duration(ms) {
  const [unit, size] = units.find(([, length]) => ms >= 2 * length) ?? ["second", 1000];
  return count(Math.round(ms / size), unit);
}

/**
 * The time if that is today, and otherwise how long ago it was.
 * @param {number} ms
 */
export function lately(ms) {
  return ms > now() || isSameDay(ms, now()) ? moment(ms) : `${duration(now() - ms)} ago`;
}

/** @param {{since?: number, until?: number}} range */
export function timeRange({ since, until }) {
  if (since && until) return `from ${moment(since)} to ${moment(until)}`;
  if (since) return `since ${moment(since)}`;
  return until ? `up to ${moment(until)}` : "";
}

/** @type {Record<string, string | undefined>} */
const entries = {
  api: "the console or command line",
  msc4194: "a bot or client (MSC4194)",
  msc3912: "a redaction with relations (MSC3912)",
  msc4293: "a ban or kick (MSC4293)",
  redact: "a single redaction",
};

/** @param {string} entry */
export function entryName(entry) {
  return entries[entry] ?? entry;
}

/** @type {Record<string, string | undefined>} */
const refusals = {
  INVALID_TARGET: "The request did not name something that can be redacted.",
  REDACT_FORBIDDEN: "The requester may not redact this.",
  REDACT_WINDOW_EXPIRED: "The event is older than this server's policy allows.",
  ban_refused: "The ban was refused.",
  UNKNOWN_MSGID: "No such event is known in that room.",
};

/** @param {string} code */
export function refusalMeaning(code) {
  return refusals[code] ?? code;
}

/** @type {Record<string, string | undefined>} */
const causes = {
  rule: "of a kind that is never swept, such as a plain join or a room setting",
  moderator: "from moderators",
  too_old: "too old for this server's policy",
  not_own: "from others, whose events the requester may not redact",
  quoted: "that only quote the text",
  unreadable: "whose text could not be read, such as encrypted ones",
  earlier_stay: "from an earlier stay in the room, which a ban leaves",
};

/**
 * Why events were skipped, the commonest cause first.
 * @param {Record<string, number>} counts
 */
export function skipCauses(counts) {
  return Object.entries(counts).sort(([, a], [, b]) => b - a).map(([cause, n]) => `${n.toLocaleString()} ${causes[cause] ?? cause}`).join("; ");
}

/**
 * Servers' messages do not all begin and end as a sentence does.
 * @param {string} text
 */
export function sentence(text) {
  return text.replace(/^(?!redactd)[a-z]/, (first) => first.toUpperCase()).replace(/[^.!?]$/, "$&.");
}

/**
 * What went wrong, and what to do next.
 * @param {unknown} error
 */
export function explain(error) {
  if (error instanceof ApiError) return `${sentence(error.message)} ${advice(error)}`.trim();
  return error instanceof Error ? error.message : String(error);
}

/** @param {ApiError} error */
function advice(error) {
  if (error.status === 0) return "Check your connection and try again.";
  if (error.status === 429) {
    return error.retryAfterMs ? `Try again in ${duration(Math.ceil(error.retryAfterMs / 1000) * 1000)}.` : "Wait a while before you try again.";
  }
  if (error.status >= 500) return "Try again. If it goes on, ask the server's admin to run “redactd doctor”.";
  if (error.code === "UNKNOWN_MSGID") return "Check the link, or paste the sender's user ID instead.";
  if (error.code === "REDACT_FORBIDDEN") return "Ask an admin of the room for the power to redact, or sign in as someone who has it.";
  if (error.errcode === "M_GUEST_ACCESS_FORBIDDEN") return "Sign out, then sign in with a full account.";
  if (error.status === 404 && !error.errcode) return "Ask the server's admin to check that the proxy routes this path.";
  return "";
}
