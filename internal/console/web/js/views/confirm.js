// The last question before something that cannot be undone, and then the doing of it.

import { startSweep } from "../api/redactd.js";
import { sendBans } from "../bans.js";
import { now, toleranceMs } from "../clock.js";
import { href, navigate } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { actionForm } from "../ui/forms.js";
import { foreignText, identifier, roomMention } from "../ui/names.js";
import { loading, notice } from "../ui/states.js";
import { selection } from "../ui/summary.js";
import { count, explain, moment } from "../words.js";

/** @import { Bans } from "../plan.js" */

/**
 * @param {import("../api/redactd.js").SweepRequest} request
 * @param {import("../api/redactd.js").Sweep} preview
 * @param {Bans | undefined} bans
 * @param {AbortSignal} signal
 */
export function confirmSweep(request, preview, bans, signal) {
  const progress = h("div", { class: "flow" });
  const back = h("button", { type: "button", autofocus: true, click: () => dialog.close() }, "Go back");
  /** @type {HTMLElement[] | undefined} */
  let banNotices;
  /** @type {string | undefined} */
  let bannedAt;

  async function run() {
    back.disabled = true;
    try {
      // The ban goes first, so that the flood has stopped when the sweep selects.
      if (bans && !banNotices) {
        fill(progress, loading("Banning…"));
        // Even with no flag, a ban starts a sweep if its reason is one of the server's bans.reasons.
        bannedAt = String(now() - toleranceMs);
        banNotices = reportBans(bans, await sendBans(bans, request.reason));
      }
      fill(progress, loading("Starting the sweep…"));
      const sweep = await startSweep(request);
      navigate(href("sweep", { id: sweep.id, banned_at: bannedAt }), banNotices);
    } finally {
      fill(progress, ...(banNotices ?? []));
      back.disabled = false;
    }
  }

  const events = count(preview.matched, "event");
  const senders = preview.senders?.length ?? 0;
  const dialog = h("dialog", { "aria-labelledby": "confirm-title" }, actionForm(run,
    h("h2", { id: "confirm-title" }, bans ? `Ban, and redact ${events}?` : `Redact ${events}?`),
    h("ul", { class: "points" },
      h("li", {}, selection({ ...request, user_id: preview.user_id }), senders > 1 && `, from ${count(senders, "sender")}`, "."),
      request.by !== "event" && !request.until && h("li", {}, "That includes any sent since the preview."),
      request.until !== undefined && h("li", {}, `Anything sent after ${moment(request.until, "medium")} stays.`),
      preview.uncertain > 0 && h("li", {}, `${count(preview.uncertain, "uncertain event")} will stay.`),
      bans && h("li", {}, identifier(bans.userId), " will be banned from ", places(bans.roomIds), ".", bans.redactEvents && " Their events that arrive late will be redacted too."),
      request.quarantine_media && h("li", {}, "Their media will be quarantined."),
      request.reason && h("li", {}, "Reason: ", foreignText(request.reason)),
    ),
    h("p", {}, h("strong", {}, "A redaction cannot be undone.")),
    progress,
    h("div", { class: "buttons" }, back, h("button", { class: "danger" }, bans ? "Ban and redact" : "Redact now")),
  ));

  // Closing the dialog would not stop a request that has left, and would hide its outcome.
  dialog.addEventListener("cancel", (event) => back.disabled && event.preventDefault());
  dialog.addEventListener("close", () => dialog.remove());
  signal.addEventListener("abort", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}

/** @param {string[]} roomIds */
function places(roomIds) {
  return roomIds.length === 1 ? roomMention(roomIds[0]) : count(roomIds.length, "room");
}

/**
 * @param {Bans} bans
 * @param {{roomId: string, error?: unknown}[]} outcomes
 */
function reportBans({ userId }, outcomes) {
  const banned = outcomes.filter(({ error }) => !error).map(({ roomId }) => roomId);
  const notices = outcomes.filter(({ error }) => error).map(({ roomId, error }) => notice("bad",
    h("strong", {}, "Not banned from ", roomMention(roomId)),
    h("p", {}, foreignText(explain(error)), " They can still post there until someone bans them."),
  ));
  if (banned.length > 0) notices.unshift(notice("good", h("p", {}, identifier(userId), " is banned from ", places(banned), ".")));
  return notices;
}
