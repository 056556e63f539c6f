// The last question before something that cannot be undone, and then the doing of it.

import { ApiError } from "../api/http.js";
import { previewSweep, startSweep } from "../api/redactd.js";
import { href, navigate } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { actionForm } from "../ui/forms.js";
import { foreignText, identifier, roomMention } from "../ui/names.js";
import { unmatched, whatStays, whyNoConfirm } from "../ui/notes.js";
import { failure, loading, notice } from "../ui/states.js";
import { selection } from "../ui/summary.js";
import { count, moment } from "../words.js";

/** @import { Sweep, SweepRequest } from "../api/redactd.js" */

/**
 * @typedef {object} Options
 * @property {Sweep} [preview] Without a preview of this very request, the dialog makes one.
 * @property {string} [warning]
 * @property {ReturnType<typeof import("../ui/extras.js").extraFields>} [extras] Fields to ask for here.
 * @property {() => void} [onStart] Called once the sweep has started.
 */

/**
 * What is sent is the `confirm` of the dry run whose counts are shown, so sending it twice starts one sweep.
 * @param {SweepRequest} request What to count. Its reason and quarantine need not have been in the preview.
 * @param {AbortSignal} signal
 * @param {Options} [options]
 */
export function confirmSweep(request, signal, { preview, warning, extras, onStart } = {}) {
  const title = h("h2", { id: "confirm-title", "aria-live": "polite" }, "One last count");
  const body = h("div", { class: "flow" });
  const progress = h("div");
  const back = h("button", { type: "button", autofocus: true, click: () => dialog.close() }, "Go back");
  // The button and the fields join the form only with the counts, so that nothing can be confirmed unseen.
  const buttons = h("div", { class: "buttons" }, back);
  const dialog = h("dialog", { "aria-labelledby": title.id }, actionForm(run, title, body, progress, buttons));
  const open = new AbortController();
  /** @type {SweepRequest | undefined} */
  let confirm;

  async function run() {
    if (!confirm) return;
    back.disabled = true;
    fill(progress, loading("Starting the sweep…"));
    try {
      const { id } = await startSweep({ ...confirm, ...extras?.values() });
      onStart?.();
      navigate(href("sweep", { id }));
    } catch (error) {
      fill(progress);
      if (!(error instanceof ApiError && error.status === 409)) throw error;
      onStart?.();
      alreadyStarted();
    } finally {
      back.disabled = false;
    }
  }

  function alreadyStarted() {
    const sweeps = h("a", { class: "button", href: href("sweeps") }, "See the sweeps");
    fill(title, "This sweep has already started");
    fill(body, h("p", {}, "Your earlier press reached the server, though its reply was lost. What you have changed since does not apply."));
    fill(buttons, back, sweeps);
    sweeps.focus();
  }

  /** @param {Sweep} counted */
  function ask(counted) {
    if (!counted.confirm) {
      fill(title, "There is nothing to confirm");
      fill(body, h("p", {}, ...whyNoConfirm(counted)), unmatched(counted), whatStays(counted, { open: !counted.complete }));
      return;
    }
    confirm = { ...counted.confirm, reason: request.reason, quarantine_media: request.quarantine_media };
    const events = count(counted.matched, "event");
    const whom = confirm.user_ids ? ` ${count(counted.banned, "account")}` : "";
    fill(title, confirm.ban && counted.banned > 0 ? `Ban${whom}, and redact ${events}?` : `Redact ${events}?`);
    fill(body,
      h("ul", { class: "points" }, ...points(confirm, counted).map((point) => point && h("li", {}, ...point))),
      warning && notice("warn", h("p", {}, warning)),
      unmatched(counted),
      !counted.complete && whatStays(counted),
      extras?.element,
      h("p", {}, h("strong", {}, "A redaction cannot be undone.")),
    );
    buttons.append(h("button", { class: "danger" }, confirm.ban ? "Ban and redact" : "Redact now"));
  }

  async function countFirst() {
    back.focus();
    fill(body, loading("Counting what this will do…"));
    try {
      ask(await previewSweep(request, open.signal));
    } catch (error) {
      fill(body, failure(error, countFirst));
    }
  }

  function close() {
    open.abort();
    dialog.remove();
  }

  // Closing the dialog would not stop a request that has left, and would hide its outcome.
  dialog.addEventListener("cancel", (event) => back.disabled && event.preventDefault());
  dialog.addEventListener("close", close);
  signal.addEventListener("abort", close, { signal: open.signal });
  document.body.append(dialog);
  if (preview) ask(preview);
  dialog.showModal();
  if (!preview) void countFirst();
}

/**
 * @param {SweepRequest} request
 * @param {Sweep} preview
 * @returns {(import("../ui/dom.js").Child[] | false)[]}
 */
function points(request, preview) {
  const senders = request.user_ids ? 0 : preview.senders?.filter(({ matched }) => matched > 0).length ?? 0;
  const subject = selection({ ...request, ban: false, user_id: preview.user_id, user_id_count: request.user_ids?.length });
  const unreadable = preview.rooms.reduce((sum, room) => sum + (room.skipped_because?.unreadable ?? 0), 0);
  const banning = Boolean(request.ban);
  return [
    [subject, senders > 1 && `, from ${count(senders, "sender")}`, "."],
    request.contains !== undefined && ["Only those that contain “", foreignText(request.contains), "”. Their other messages stay."],
    Boolean(request.with_edits) && ["Any edits go too."],
    request.by !== "event" && !request.until && ["That includes any sent since the preview."],
    request.until !== undefined && [`Anything sent after ${moment(request.until, "medium")} stays.`],
    preview.uncertain > 0 && [`${count(preview.uncertain, "uncertain event")} will stay.`],
    unreadable > 0 && [`${count(unreadable, "event")} could not be read, and will stay.`],
    banning && bans(preview),
    banning && preview.bans_refused > 0 && [`${count(preview.bans_refused, "ban")} will be refused, as you lack the power. Their events still go.`],
    banning && preview.invites_withdrawn > 0 && [`${count(preview.invites_withdrawn, "invite")} that they sent will be withdrawn.`],
    banning && preview.banned > 0 && !request.contains && [lateArrivals(request)],
    Boolean(request.quarantine_media) && ["Their media will be quarantined."],
    request.reason !== undefined && ["Reason: ", foreignText(request.reason)],
  ];
}

/** @param {SweepRequest} request */
function lateArrivals({ since, until }) {
  return since || until ? "A newcomer's events that arrive late may be redacted too." : "Their events that arrive late will be redacted too.";
}

/** @param {Sweep} preview */
function bans({ banned, rooms, user_id: sender }) {
  const places = rooms.filter((room) => room.banned > 0);
  if (places.length === 0) return ["No one will be newly banned."];
  return [
    sender ? identifier(sender) : count(banned, "account"), " will be banned from ",
    places.length === 1 ? roomMention(places[0].room_id) : count(places.length, "room"), ".",
  ];
}
