// A raid on one room: pick when it began, tick who took part, and ban them in one sweep.

import { getState } from "../api/matrix.js";
import { previewSweep } from "../api/redactd.js";
import { now, pause } from "../clock.js";
import { withStart } from "../plan.js";
import { joinChart, spanFor } from "../raid/joins.js";
import { makeUp, senderList } from "../raid/list.js";
import { createTicks, newcomersAmong } from "../raid/roster.js";
import { sampleReader } from "../raid/samples.js";
import { href } from "../routes.js";
import { currentSession, noteCleaned } from "../session.js";
import { fill, h } from "../ui/dom.js";
import { extraFields } from "../ui/extras.js";
import { exactInput, field } from "../ui/forms.js";
import { roomMention } from "../ui/names.js";
import { whatStays } from "../ui/notes.js";
import { rangePicker } from "../ui/range.js";
import { empty, failure, incompleteAddress, loading, unavailable } from "../ui/states.js";
import { count, moment } from "../words.js";
import { confirmSweep } from "./confirm.js";

/** @import { Sender, Sweep } from "../api/redactd.js" */
/** @typedef {{since: number, until?: number, contains?: string}} Filter */

/** The most that one sweep may name. */
const mostSenders = 5000;
const typingPauseMs = 400;

/** @param {import("../routes.js").Visit} visit */
export function raidView({ params, me, signal }) {
  const roomId = params.get("room") ?? "";
  if (!roomId) return incompleteAddress();

  const tickNewcomers = params.get("ticked") !== "none";
  const cleanedAt = currentSession()?.cleaned?.[roomId];
  const ticks = createTicks(tickNewcomers, cleanedAt);
  const readSample = sampleReader(roomId);
  const range = rangePicker(params);
  const chart = joinChart((picked) => {
    range.set(picked);
    void refresh({ keepChart: true });
  });
  const text = exactInput({ type: "search", name: "contains", maxlength: 200, enterkeyhint: "search", placeholder: "A phrase" });
  const extras = extraFields(me);
  const everyone = h("a", { href: href("clean", { room: roomId }) }, "Sweep everyone instead");
  const chartProblem = h("div");
  const title = h("h2", { tabindex: -1 }, "Senders");
  const found = h("span", { class: "quiet" });
  const report = h("div", { class: "flow" });
  const tally = h("p", { role: "status" });
  const buttons = h("div", { class: "buttons" });
  let previewing = new AbortController();
  // "The last 15 minutes" stays where it was when chosen, so that the raid's start does not slip out of it.
  let chosenAt = now();

  /** @param {{keepChart?: boolean, waitMs?: number}} [how] */
  async function refresh({ keepChart = false, waitMs = 0 } = {}) {
    previewing.abort();
    previewing = new AbortController();
    const current = previewing.signal;
    // The list and the buttons belong to one preview, so what is sent is always what was shown.
    for (const part of [found, tally, chartProblem]) fill(part);
    /** @type {Filter} */
    let filter;
    try {
      filter = { ...withStart(range.get(chosenAt)), contains: text.value.trim() || undefined };
    } catch (error) {
      chart.select({});
      fill(report, empty("Choose a time range", /** @type {Error} */ (error).message));
      fill(buttons, unavailable("Choose a time range"));
      return;
    }
    chart.select(filter);
    everyone.href = href("clean", { room: roomId, since: String(filter.since), until: filter.until?.toString() });
    fill(report, loading("Counting. The first look at a long history can take a while…"));
    fill(buttons, unavailable("Counting…"));
    try {
      await pause(waitMs);
      show(filter, await survey(roomId, filter, current), current);
    } catch (error) {
      if (current.aborted) return;
      fill(report, failure(error, () => refresh()));
      fill(buttons);
      return;
    }
    if (!keepChart || !chart.reaches(filter.since)) await drawChart(filter.since, current);
  }

  /**
   * @param {number} since
   * @param {AbortSignal} current
   */
  async function drawChart(since, current) {
    const span = spanFor(since, now());
    fill(chartProblem);
    try {
      const { senders = [] } = await survey(roomId, { since: Math.max(1, span.since) }, current);
      chart.draw(span, senders.flatMap((sender) => sender.joined_at ?? []));
    } catch (error) {
      if (!current.aborted) fill(chartProblem, failure(error, () => drawChart(since, current)));
    }
  }

  /**
   * @param {Filter} filter
   * @param {Sweep} preview
   * @param {AbortSignal} current
   */
  function show(filter, preview, current) {
    const { senders = [] } = preview;
    const uncertain = new Map(preview.rooms.flatMap((room) => room.uncertain_senders ?? []).map((sender) => [sender.user_id, sender.uncertain]));
    const onTick = () => offer(filter, senders.filter(ticks.has), preview, uncertain);
    fill(found, [makeUp(senders), `counted at ${moment(preview.created_at, "medium")}`].filter(Boolean).join(" · "));
    fill(report,
      filter.contains && h("small", {}, "Only the messages that contain this are counted and redacted."),
      tickNewcomers && cleanedAt !== undefined && h("small", {}, "Only those who joined since your last clean-up here are ticked for you."),
      whatStays(preview, {
        open: !preview.complete,
        remark: uncertain.size > 0 && "Ticking a sender can take their uncertain events too. The last count, before you confirm, includes them.",
      }),
      senders.length > 0 ? senderList(senders, { roomId, ticks, readSample, onTick, signal: current }) : nobody(filter),
    );
    onTick();
  }

  /**
   * @param {Filter} filter
   * @param {Sender[]} ticked
   * @param {Sweep} preview
   * @param {Map<string, number>} uncertain By sender. Naming a sender takes those that provably arrived within the range.
   */
  function offer(filter, ticked, preview, uncertain) {
    const listed = preview.senders?.length ?? 0;
    const perhaps = ticked.reduce((sum, sender) => sum + (uncertain.get(sender.user_id) ?? 0), 0);
    const events = ticked.reduce((sum, sender) => sum + sender.matched, 0);
    const regulars = ticked.length - newcomersAmong(ticked);
    fill(tally, listed > 0 && h("strong", {}, `${ticked.length.toLocaleString()} of ${listed.toLocaleString()} ticked`),
      ticked.length > 0 && ` · ${count(events, "event")}`, perhaps > 0 && `, and up to ${perhaps.toLocaleString()} uncertain`,
      regulars > 0 && ` · includes ${count(regulars, "regular")}`);
    if (ticked.length === 0) return fill(buttons, unavailable("No one is ticked"));
    if (ticked.length > mostSenders) return fill(buttons, unavailable(`Tick at most ${mostSenders.toLocaleString()} at a time`));

    const confirm = (/** @type {true | undefined} */ ban) => confirmSweep(
      { by: "sender", scope: "room", room_id: roomId, user_ids: ticked.map((sender) => sender.user_id), ...filter, ban },
      signal,
      {
        extras,
        warning: regulars > 0 ? `That includes ${count(regulars, "regular")}, who may have been here before the raid.` : undefined,
        onStart: () => noteCleaned(roomId, preview.created_at),
      },
    );
    fill(buttons,
      events > 0 && h("button", { type: "button", click: () => confirm(undefined) }, "Redact only"),
      h("button", { type: "button", class: "danger", click: () => confirm(true) }, "Ban and clean up"),
    );
  }

  range.element.addEventListener("change", ({ target }) => {
    chosenAt = now();
    const typed = target instanceof HTMLInputElement && target.type !== "radio";
    void refresh({ keepChart: typed, waitMs: typed ? typingPauseMs : 0 });
  });
  text.addEventListener("input", () => refresh({ keepChart: true, waitMs: typingPauseMs }));
  signal.addEventListener("abort", () => previewing.abort());
  void refresh();

  return h("div", { class: "flow raid" },
    h("div", { class: "heading" }, h("h1", {}, "Clean up a raid"), h("p", { class: "quiet place" }, h("span", {}, "In ", roomMention(roomId)), everyone)),
    roomNotice(roomId),
    h("section", { class: "card flow", "aria-label": "Time range" },
      h("div", { class: "heading" }, h("h2", {}, "Who joined when"), h("small", {}, "Drag across the raid, or press its start.")),
      h("div", { class: "covered" }, chart.element, chartProblem), range.element,
    ),
    h("section", { class: "card flow", "aria-label": "Who took part" },
      h("div", { class: "heading" }, title, found),
      h("div", { class: "inline" }, field("Filter by text", text), h("button", { type: "button", click: () => refresh() }, "Count again")),
      report,
    ),
    h("div", { class: "actions" }, tally, buttons),
  );
}

/**
 * Previews a range. Its senders include the newcomers who are yet to speak, unless the raid is told by its text.
 * @param {string} roomId
 * @param {Filter} filter
 * @param {AbortSignal} signal
 * @returns {Promise<Sweep>}
 */
async function survey(roomId, filter, signal) {
  const request = { by: "time", scope: "room", room_id: roomId, ...filter };
  const preview = await previewSweep(request, signal);
  if (filter.contains) return preview;
  const { senders: newcomers = [] } = await previewSweep({ ...request, newcomers: true }, signal);
  const senders = new Map([...preview.senders ?? [], ...newcomers].map((sender) => [sender.user_id, sender]));
  return { ...preview, senders: [...senders.values()] };
}

/**
 * What the room's state has to say comes late, so its place is kept from the start and no control moves.
 * @param {string} roomId
 */
function roomNotice(roomId) {
  const space = h("small", { class: "problem" },
    h("strong", {}, "This is a space"), ", so nothing in its rooms is listed. ", h("a", { href: href("") }, "Paste one of its rooms instead."));
  const open = h("small", {}, "Anyone can still join this room. To stop more raiders, make it invite-only in your Matrix client.");
  // Whatever is wrong with the room, the preview says it better.
  void Promise.all(["m.room.create", "m.room.join_rules"].map((type) => getState(roomId, type).catch(() => null))).then(([create, rules]) => {
    if (create?.type === "m.space") space.classList.add("due");
    else if (rules?.join_rule === "public") open.classList.add("due");
  });
  return h("div", { class: "reserved", role: "status" }, space, open);
}

/** @param {Filter} filter */
function nobody({ contains }) {
  return contains
    ? empty("No message contains that", "Try fewer words, or a longer time range.")
    : empty("No one wrote or joined in this range", "Moderators are never listed. Try a longer time range.");
}
