// A dry run's counts, by sender and by room.

import { href } from "../routes.js";
import { h } from "../ui/dom.js";
import { foldedList } from "../ui/folded.js";
import { person, room } from "../ui/names.js";
import { noteList, notesOf, whyNoConfirm } from "../ui/notes.js";
import { empty, notice } from "../ui/states.js";
import { count } from "../words.js";

/**
 * @param {import("../api/redactd.js").SweepRequest} request
 * @param {import("../api/redactd.js").Sweep} preview
 * @param {...import("../ui/dom.js").Child} remarks They go under the total.
 */
export function previewReport(request, preview, ...remarks) {
  if (preview.matched === 0) return [nothing(preview), ...remarks, ...noteList(preview)];
  const rooms = preview.rooms.filter(({ matched }) => matched > 0);
  const onlyRoom = rooms.length === 1 ? rooms[0].room_id : undefined;
  const when = { since: request.since?.toString(), until: request.until?.toString() };
  const oneSender = request.by === "sender" || request.by === "event";

  return [
    h("div", { role: "status" },
      h("p", { class: "figure" }, h("strong", {}, preview.matched.toLocaleString()), preview.matched === 1 ? " event to redact" : " events to redact"),
      preview.soft_failed > 0 && h("p", { class: "quiet" }, `Includes ${preview.soft_failed.toLocaleString()} soft-failed: hidden here, but other servers may show them.`),
    ),
    !preview.confirm && notice("warn", h("p", {}, ...whyNoConfirm(preview))),
    ...remarks,
    breakdown("By sender", preview.senders?.filter(({ matched }) => matched > 0) ?? [], ({ user_id: user }) => ({
      label: person(user, onlyRoom),
      narrowed: oneSender ? undefined : href("clean", { user, room: onlyRoom, ...when }),
    })),
    breakdown("By room", rooms, ({ room_id: roomId }) => ({
      label: room(roomId),
      narrowed: oneSender && !onlyRoom ? href("clean", { user: preview.user_id, room: roomId, ...when }) : undefined,
    })),
    ...noteList(preview),
  ];
}

/** @param {import("../api/redactd.js").Sweep} preview */
function nothing(preview) {
  const left = notesOf(preview, "left");
  if (preview.confirm) return empty("Nothing found so far", "The sweep itself may find more than this preview could see.");
  if (left.some(({ code }) => code === "uncertain")) return empty("Nothing is certain to be in this range", ...whyNoConfirm(preview));
  return empty(left.length > 0 ? "Nothing that you can redact" : "Nothing to redact", ...whyNoConfirm(preview));
}

/**
 * The largest come first.
 * @template {{matched: number}} Item
 * @param {string} title
 * @param {Item[]} items
 * @param {(item: Item) => {label: HTMLElement, narrowed?: string}} describe
 */
function breakdown(title, items, describe) {
  const sorted = [...items].sort((a, b) => b.matched - a.matched);
  return h("section", { "aria-label": title }, h("h3", {}, title), foldedList(sorted, (item) => {
    const { label, narrowed } = describe(item);
    return h("li", {}, h(narrowed ? "a" : "div", { class: "row", href: narrowed },
      h("span", { class: "grow" }, label),
      h("span", { class: "amount" }, count(item.matched, "event")),
    ));
  }));
}
