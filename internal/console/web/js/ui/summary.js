// Says what a sweep takes and how it stands, the same way in every view.

import { count, timeRange } from "../words.js";
import { h } from "./dom.js";
import { identifier, roomMention } from "./names.js";
import { badge } from "./states.js";

/** @import { Counts, Sweep, SweepRequest } from "../api/redactd.js" */

/** @param {SweepRequest} sweep */
function subject({ by, user_id: userId }) {
  const sender = userId ? identifier(userId) : "the sender";
  switch (by) {
    case "event": return ["One message"];
    case "relation": return ["Events related to one message"];
    case "time": return ["Everyone's events"];
    case "stay": return ["The latest stay of ", sender];
    case "address": return ["Events from the address of ", sender];
    case "sender_or_address": return ["Events from ", sender, " or their address"];
    default: return ["Events from ", sender];
  }
}

/** @param {SweepRequest} sweep */
export function selection(sweep) {
  const place = sweep.scope !== "global" && sweep.room_id ? [" in ", roomMention(sweep.room_id)] : [" in all rooms"];
  const range = timeRange(sweep);
  return h("span", {}, ...subject(sweep), ...place, range && `, ${range}`);
}

/** @param {Sweep} sweep */
export function leftSomething(sweep) {
  return sweep.state !== "done" || sweep.failed > 0 || sweep.rooms.some((room) => room.reason);
}

/** @param {Sweep} sweep */
export function stateBadge(sweep) {
  if (sweep.state === "running") return sweep.error ? badge("warn", "Retrying") : badge("info", "Running");
  if (sweep.state === "cancelled") return badge("plain", "Cancelled");
  if (sweep.state === "failed") return badge("bad", "Failed");
  if (leftSomething(sweep)) return badge("warn", "Some left");
  return sweep.watching ? badge("good", "Watching") : badge("good", "Done");
}

/** @param {Counts} counts */
export function tally({ redacted, matched }) {
  return redacted === matched ? `${count(redacted, "event")} redacted` : `${redacted.toLocaleString()} of ${count(matched, "event")} redacted`;
}
