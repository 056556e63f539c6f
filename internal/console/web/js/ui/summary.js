// Says what a sweep takes, how it stands and what it left, the same way in every view.

import { count, remedy, sentence, timeRange } from "../words.js";
import { h } from "./dom.js";
import { foreignText, identifier, roomMention } from "./names.js";
import { badge, notice } from "./states.js";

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
  if (sweep.state === "running") return badge("info", "Running");
  if (sweep.state === "cancelled") return badge("plain", "Cancelled");
  if (sweep.state === "failed") return badge("bad", "Failed");
  if (leftSomething(sweep)) return badge("warn", "Some left");
  return sweep.watching ? badge("good", "Watching") : badge("good", "Done");
}

/** @param {Counts} counts */
export function tally({ redacted, matched }) {
  return redacted === matched ? `${count(redacted, "event")} redacted` : `${redacted.toLocaleString()} of ${count(matched, "event")} redacted`;
}

/**
 * What stays and why, and what could not be looked at. It suits a preview and a real sweep alike.
 * @param {Sweep} sweep
 */
export function leftovers(sweep) {
  const notes = [];
  if (sweep.error) notes.push(notice("warn", h("p", {}, foreignText(sentence(sweep.error)))));
  for (const { room_id: roomId, reason, reason_code: code, failed } of sweep.rooms) {
    if (!reason && failed === 0) continue;
    notes.push(notice("warn",
      h("strong", {}, failed > 0 ? `${count(failed, "event")} left in ` : "Left in ", roomMention(roomId)),
      h("p", {}, reason && foreignText(sentence(reason)), " ", remedy(code ?? "refused")),
    ));
  }

  const blind = sweep.rooms.filter((room) => room.unseen?.length);
  const gaps = [...new Set(blind.flatMap((room) => room.unseen ?? []))];
  if (gaps.length > 0) {
    notes.push(notice("info", h("strong", {}, "Not everything could be checked"), ...gaps.map((gap) => {
      const rooms = blind.filter((room) => room.unseen?.includes(gap));
      const where = rooms.length < sweep.rooms.length ? rooms.flatMap((room, index) => [index ? ", " : " In ", roomMention(room.room_id)]) : [];
      return h("p", {}, foreignText(sentence(gap)), ...where);
    })));
  }

  if (sweep.skipped > 0) {
    notes.push(h("p", { class: "quiet" },
      `${count(sweep.skipped, "event")} kept by rule: sweeps spare joins that carry no name, room settings, moderators who were not named, and what the server's policy protects.`));
  }
  return notes;
}
