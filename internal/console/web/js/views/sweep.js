// One sweep: its progress while it runs, and its outcome afterwards.

import { cancelSweep, getSweep } from "../api/redactd.js";
import { reviewAddress } from "../plan.js";
import { poll } from "../poll.js";
import { href } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { actionForm } from "../ui/forms.js";
import { foreignText, identifier, room } from "../ui/names.js";
import { hasNote, noteList } from "../ui/notes.js";
import { sparedOffer } from "../ui/spared.js";
import { failure, loading, reconnecting } from "../ui/states.js";
import { banTally, selection, standing, stateBadge, tally } from "../ui/summary.js";
import { entryName, moment } from "../words.js";

/** @import { Sweep } from "../api/redactd.js" */

const runningRefreshMs = 500;
const watchingRefreshMs = 3000;

/** @param {import("../routes.js").Visit} visit */
export function sweepView({ params, me, signal }) {
  const id = params.get("id") ?? "";
  const status = h("div", { class: "flow" }, loading("Loading the sweep…"));
  const subject = h("p", { class: "quiet" });
  const headline = h("h2", { role: "status", tabindex: -1 });
  const state = h("span");
  const bar = h("progress", { "aria-label": "Progress" });
  const [figures, notes, details] = [1, 2, 3].map(() => h("div", { class: "flow" }));
  // The controls are built once, so that a refresh never takes the focus or swallows a click.
  const stopButton = h("button");
  const stop = actionForm(async () => {
    const sweep = await cancelSweep(id);
    cancels++;
    shown = "";
    show(sweep);
    headline.focus();
  }, stopButton);
  const again = h("a", { class: "button" }, "Review what is left");
  const log = h("a", { class: "button" }, "See each event");
  const card = h("section", { class: "card flow", hidden: true },
    h("div", { class: "heading" }, headline, state), bar, figures, notes, details,
    h("div", { class: "buttons" }, stop, again, log),
  );
  let shown = "";
  let shownNotes = "";
  let cancels = 0;

  /** @param {Sweep} sweep */
  function show(sweep) {
    const snapshot = JSON.stringify(sweep);
    if (snapshot === shown) return;
    shown = snapshot;
    const running = sweep.state === "running";

    fill(subject, selection(sweep));
    const outcome = standing(sweep).headline;
    if (headline.textContent !== outcome) fill(headline, outcome);
    fill(state, stateBadge(sweep));
    bar.max = Math.max(sweep.matched, 1);
    if (running && sweep.matched === 0) bar.removeAttribute("value");
    else bar.value = sweep.redacted + sweep.failed;
    bar.hidden = !running;
    fill(figures, counts(sweep));
    fill(details, rooms(sweep), origin(sweep));
    // The notes hold links and folds, which progress alone must not rebuild.
    const noted = JSON.stringify([sweep.notes, sweep.rooms.map((swept) => swept.skipped_because)]);
    if (noted !== shownNotes) fill(notes, sparedOffer(sweep, me), ...noteList(sweep));
    shownNotes = noted;

    stop.hidden = !running && !sweep.watching;
    // The note of a sweep that looks again says to cancel it.
    stopButton.textContent = !running && sweep.watching && !hasNote(sweep, "looking_again") ? "Stop watching" : "Cancel the sweep";
    const review = reviewAddress(sweep);
    again.hidden = running || sweep.complete || !review;
    again.href = review ?? "";
    log.href = href("audit", { sweep_id: sweep.id });
    card.hidden = false;
  }

  void poll(signal, async () => {
    const cancelsBefore = cancels;
    const sweep = await getSweep(id, signal);
    // A reply that was on its way during a cancel is older than what is shown.
    if (cancels !== cancelsBefore) return runningRefreshMs;
    fill(status);
    show(sweep);
    if (sweep.state === "running") return runningRefreshMs;
    return sweep.watching ? watchingRefreshMs : undefined;
  }, (error, retrying) => {
    fill(status, retrying ? reconnecting() : failure(error), !retrying && h("a", { href: href("sweeps") }, "See the sweeps that you can open."));
  });

  return h("div", { class: "flow" }, h("div", {}, h("h1", {}, "Sweep"), subject), status, card);
}

/** @param {Sweep} sweep */
function counts(sweep) {
  const figures = [
    { label: "Redacted", value: sweep.redacted, always: true },
    { label: sweep.state === "running" ? "To go" : "Not reached", value: sweep.matched - sweep.redacted - sweep.failed },
    { label: "Failed", value: sweep.failed },
    { label: "Uncertain", value: sweep.uncertain },
    { label: "Banned", value: sweep.banned, always: sweep.ban },
    { label: "Bans refused", value: sweep.bans_refused },
    { label: "Invites withdrawn", value: sweep.invites_withdrawn },
    { label: "Were soft-failed", value: sweep.soft_failed },
    { label: "Files quarantined", value: sweep.quarantined },
  ];
  return h("dl", { class: "counts" }, ...figures
    .filter(({ value, always }) => always || value > 0)
    .map(({ label, value }) => h("div", {}, h("dt", {}, label), h("dd", {}, value.toLocaleString()))));
}

/** @param {Sweep} sweep */
function rooms(sweep) {
  const touched = sweep.rooms.filter(({ matched, banned }) => matched > 0 || banned > 0);
  return touched.length > 0 && h("section", {}, h("h3", {}, "By room"), h("ul", { class: "rows compact" }, ...touched.map((swept) => (
    h("li", { class: "row" }, h("span", { class: "grow" }, room(swept.room_id)), h("span", { class: "amount" }, tally(swept), h("small", {}, banTally(swept))))
  ))));
}

/** @param {Sweep} sweep */
function origin(sweep) {
  return h("div", { class: "quiet" },
    h("p", {}, `Started at ${moment(sweep.created_at)} by `, identifier(sweep.requester), `, through ${entryName(sweep.entry)}.`),
    sweep.reason && h("p", {}, "Reason: ", foreignText(sweep.reason)),
  );
}
