// One sweep: its progress while it runs, and its outcome afterwards.

import { now } from "../clock.js";
import { cancelJointSweep, getJointSweep } from "../joint.js";
import { poll } from "../poll.js";
import { href } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { actionForm } from "../ui/forms.js";
import { foreignText, identifier, room } from "../ui/names.js";
import { failure, loading, reconnecting } from "../ui/states.js";
import { leftovers, leftSomething, selection, stateBadge, tally } from "../ui/summary.js";
import { entryName, moment } from "../words.js";

/** @import { Sweep } from "../api/redactd.js" */

const runningRefreshMs = 500;
const watchingRefreshMs = 3000;
// A ban's own sweep begins when the homeserver reports the ban, which can be after ours has ended.
const banDelayMs = 30_000;

/** @param {import("../routes.js").Visit} visit */
export function sweepView({ params, signal }) {
  const id = params.get("id") ?? "";
  const bannedAt = Number(params.get("banned_at")) || 0;
  const status = h("div", { class: "flow" }, loading("Loading the sweep…"));
  const subject = h("p", { class: "quiet" });
  const headline = h("h2", { role: "status", tabindex: -1 });
  const state = h("span");
  const bar = h("progress", { "aria-label": "Progress" });
  const report = h("div", { class: "flow" });
  // The controls are built once, so that a refresh never takes the focus or swallows a click.
  const stopButton = h("button");
  const stop = actionForm(async () => {
    show(await cancelJointSweep(id, bannedAt));
    headline.focus();
  }, stopButton);
  const again = h("a", { class: "button" }, "Review what is left");
  const log = h("a", { class: "button" }, "See each event");
  const card = h("section", { class: "card flow", hidden: true },
    h("div", { class: "heading" }, headline, state), bar, report,
    h("div", { class: "buttons" }, stop, again, log),
  );
  let shown = "";
  let ended = false;

  /** @param {Sweep} sweep */
  function show(sweep) {
    const snapshot = JSON.stringify(sweep);
    // A reply that was on its way during a cancel is older than what is shown.
    if (snapshot === shown || (ended && sweep.state === "running" && !sweep.watching)) return;
    shown = snapshot;
    const running = sweep.state === "running";
    ended = !running;

    fill(subject, selection(sweep));
    if (headline.textContent !== outcome(sweep)) fill(headline, outcome(sweep));
    fill(state, stateBadge(sweep));
    bar.max = Math.max(sweep.matched, 1);
    if (running && sweep.matched === 0) bar.removeAttribute("value");
    else bar.value = sweep.redacted + sweep.failed;
    bar.hidden = !running;
    fill(report, counts(sweep), ...leftovers(sweep), rooms(sweep), origin(sweep));

    stop.hidden = !running && !sweep.watching;
    stopButton.textContent = running ? "Cancel the sweep" : "Stop watching";
    again.hidden = running || !leftSomething(sweep) || sweep.by === "relation";
    again.href = href("clean", {
      room: sweep.room_id, event: sweep.event_id, user: sweep.user_id,
      by: sweep.by, scope: sweep.scope, since: sweep.since?.toString(), until: sweep.until?.toString(),
    });
    log.href = href("audit", bannedAt ? { sender: sweep.user_id, since: String(bannedAt) } : { sweep_id: id });
    card.hidden = false;
  }

  void poll(signal, async () => {
    const sweep = await getJointSweep(id, bannedAt, signal);
    fill(status);
    show(sweep);
    if (sweep.state === "running") return runningRefreshMs;
    return sweep.watching || now() < bannedAt + banDelayMs ? watchingRefreshMs : undefined;
  }, (error, retrying) => {
    fill(status, retrying ? reconnecting() : failure(error), !retrying && h("a", { href: href("sweeps") }, "See the sweeps that you can open."));
  });

  return h("div", { class: "flow" }, h("div", {}, h("h1", {}, "Sweep"), subject), status, card);
}

/** @param {Sweep} sweep */
function outcome(sweep) {
  if (sweep.state === "running") return "Cleaning up. You can leave this page.";
  if (sweep.state === "cancelled") return "Cancelled. What it had not reached is still there.";
  if (sweep.state === "failed") return "The sweep could not finish.";
  if (leftSomething(sweep)) return "Finished, but some events are left.";
  return sweep.watching ? "Finished, and watching for late arrivals." : "Finished.";
}

/** @param {Sweep} sweep */
function counts(sweep) {
  const figures = [
    { label: "Redacted", value: sweep.redacted, always: true },
    { label: sweep.state === "running" ? "To go" : "Not reached", value: sweep.matched - sweep.redacted - sweep.failed },
    { label: "Failed", value: sweep.failed },
    { label: "Were soft-failed", value: sweep.soft_failed },
    { label: "Files quarantined", value: sweep.quarantined },
  ];
  return h("dl", { class: "counts" }, ...figures
    .filter(({ value, always }) => always || value > 0)
    .map(({ label, value }) => h("div", {}, h("dt", {}, label), h("dd", {}, value.toLocaleString()))));
}

/** @param {Sweep} sweep */
function rooms(sweep) {
  const touched = sweep.rooms.filter(({ matched }) => matched > 0);
  return touched.length > 0 && h("section", {}, h("h3", {}, "By room"), h("ul", { class: "rows compact" }, ...touched.map((swept) => (
    h("li", { class: "row" }, h("span", { class: "grow" }, room(swept.room_id)), h("span", { class: "amount" }, tally(swept)))
  ))));
}

/** @param {Sweep} sweep */
function origin(sweep) {
  return h("div", { class: "quiet" },
    h("p", {}, `Started at ${moment(sweep.created_at)} by `, identifier(sweep.requester), `, through ${entryName(sweep.entry)}.`),
    sweep.reason && h("p", {}, "Reason: ", foreignText(sweep.reason)),
  );
}
