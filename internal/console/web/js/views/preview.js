// A dry run's counts, by sender and by room.

import { href } from "../routes.js";
import { h } from "../ui/dom.js";
import { person, room } from "../ui/names.js";
import { empty } from "../ui/states.js";
import { leftovers } from "../ui/summary.js";
import { count } from "../words.js";

const shownAtFirst = 6;

/**
 * @param {import("../api/redactd.js").SweepRequest} request
 * @param {import("../api/redactd.js").Sweep} preview
 */
export function previewReport(request, preview) {
  if (preview.matched === 0) {
    return [empty("Nothing to redact", "It may be gone already. If not, check the user ID, or widen the time range or the rooms."), ...leftovers(preview)];
  }
  const rooms = preview.rooms.filter(({ matched }) => matched > 0);
  const onlyRoom = rooms.length === 1 ? rooms[0].room_id : undefined;
  const when = { since: request.since?.toString(), until: request.until?.toString() };
  const oneSender = request.by === "sender" || request.by === "event";

  return [
    h("div", { role: "status" },
      h("p", { class: "figure" }, h("strong", {}, preview.matched.toLocaleString()), preview.matched === 1 ? " event to redact" : " events to redact"),
      preview.soft_failed > 0 && h("p", { class: "quiet" }, `Includes ${preview.soft_failed.toLocaleString()} soft-failed: hidden here, but other servers may show them.`),
    ),
    breakdown("By sender", preview.senders ?? [], ({ user_id: user }) => ({
      label: person(user, onlyRoom),
      narrowed: oneSender ? undefined : href("clean", { user, room: onlyRoom, ...when }),
    })),
    breakdown("By room", rooms, ({ room_id: roomId }) => ({
      label: room(roomId),
      narrowed: oneSender && !onlyRoom ? href("clean", { user: preview.user_id, room: roomId, ...when }) : undefined,
    })),
    ...leftovers(preview),
  ];
}

/**
 * The largest come first. The rest are drawn on request, as a raid can have thousands of names to look up.
 * @template {{matched: number}} Item
 * @param {string} title
 * @param {Item[]} items
 * @param {(item: Item) => {label: HTMLElement, narrowed?: string}} describe
 */
function breakdown(title, items, describe) {
  const sorted = [...items].sort((a, b) => b.matched - a.matched);
  const rows = (/** @type {Item[]} */ some) => h("ul", { class: "rows compact" }, ...some.map((item) => {
    const { label, narrowed } = describe(item);
    return h("li", {}, h(narrowed ? "a" : "div", { class: "row", href: narrowed },
      h("span", { class: "grow" }, label),
      h("span", { class: "amount" }, count(item.matched, "event")),
    ));
  }));

  const rest = sorted.slice(shownAtFirst);
  const more = h("details", {}, h("summary", {}, `${rest.length.toLocaleString()} more`));
  more.addEventListener("toggle", () => more.append(rows(rest)), { once: true });
  return h("section", { "aria-label": title }, h("h3", {}, title), rows(sorted.slice(0, shownAtFirst)), rest.length > 0 && more);
}
