// Says what a sweep leaves and why, and what it could not look at. It suits a preview and a real sweep alike.

import { href } from "../routes.js";
import { count, remedy, sentence, skipCauses } from "../words.js";
import { h } from "./dom.js";
import { foldedList } from "./folded.js";
import { foreignText, person, roomMention } from "./names.js";
import { notice } from "./states.js";

/** @import { Sweep, SweptRoom } from "../api/redactd.js" */

/** @param {Sweep} sweep */
export function leftovers(sweep) {
  return [trouble(sweep), ...sweep.rooms.flatMap((room) => [left(room), notBanned(room), uncertain(room)]), unseen(sweep), skipped(sweep)];
}

/** @param {Sweep} sweep */
function trouble({ error, rooms }) {
  const saidByARoom = error && rooms.some(({ reason }) => reason?.includes(error));
  return error && !saidByARoom && notice("warn", h("p", {}, foreignText(sentence(error))));
}

/** @param {SweptRoom} room */
function left({ room_id: roomId, reason, reason_code: code, failed }) {
  if (failed === 0 && (!reason || code === "uncertain" || code === "ban_refused")) return undefined;
  const title = failed > 0 ? `${count(failed, "event")} left in ` : "Left in ";
  return notice("warn",
    h("strong", {}, code === "error" ? "Held up in " : title, roomMention(roomId)),
    h("p", {}, reason && foreignText(sentence(reason)), " ", remedy(code ?? "refused")),
  );
}

/** @param {SweptRoom} room */
function notBanned({ room_id: roomId, reason, reason_code: code, bans_refused: refused }) {
  const explained = code === "ban_refused" && reason;
  return (refused > 0 || explained) && notice("warn",
    h("strong", {}, refused > 1 ? `${count(refused, "account")} not banned from ` : "Not banned from ", roomMention(roomId)),
    h("p", {}, explained && foreignText(sentence(explained)), " ", remedy("ban_refused")),
  );
}

/** @param {SweptRoom} room */
function uncertain({ room_id: roomId, uncertain: total, uncertain_senders: senders = [] }) {
  return total > 0 && notice("warn",
    h("strong", {}, `${count(total, "uncertain event")} left in `, roomMention(roomId)),
    h("p", {}, "Another server dated these outside the time range, but they may have arrived within it. They could be delayed chat, or spam with a false date."),
    foldedList(senders, ({ user_id: user, uncertain: events }) => h("li", { class: "row offer" },
      h("span", { class: "grow" }, person(user, roomId), h("span", {}, count(events, "event"))),
      h("a", { class: "button", href: href("clean", { user, room: roomId }), "aria-label": `Preview all their events: ${user}` }, "Preview all their events"),
    )),
  );
}

/** @param {Sweep} sweep */
function unseen(sweep) {
  const blind = sweep.rooms.filter((room) => room.unseen?.length);
  const gaps = [...new Set([sweep, ...blind].flatMap((part) => part.unseen ?? []))];
  return gaps.length > 0 && notice("info", h("strong", {}, "Not everything could be checked"), ...gaps.map((gap) => {
    const rooms = blind.filter((room) => room.unseen?.includes(gap));
    const where = rooms.length < sweep.rooms.length ? rooms.flatMap((room, index) => [index ? ", " : " In ", roomMention(room.room_id)]) : [];
    return h("p", {}, foreignText(sentence(gap)), ...where);
  }));
}

/** @param {Sweep} sweep */
function skipped(sweep) {
  // Nearly every room keeps a plain join, which must not push a rarer cause out of sight.
  const telling = (/** @type {SweptRoom} */ room) => room.skipped - (room.skipped_because?.rule ?? 0);
  const rooms = sweep.rooms.filter((room) => room.skipped > 0).sort((a, b) => telling(b) - telling(a));
  return rooms.length > 0 && h("section", { class: "quiet" },
    h("h3", {}, `${count(sweep.skipped, "event")} kept by rule`),
    foldedList(rooms, (room) => h("li", { class: "row" }, h("span", { class: "grow" },
      "In ", roomMention(room.room_id), `: ${skipCauses(room.skipped_because ?? {}) || count(room.skipped, "event")}.`,
    ))),
  );
}
