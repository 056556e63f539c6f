// Choosing a sweep beside its live preview.

import { previewSweep } from "../api/redactd.js";
import { now } from "../clock.js";
import { bansFor, fixedEnd, sweepRequest } from "../plan.js";
import { href } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { identifier, roomMention } from "../ui/names.js";
import { empty, failure, loading } from "../ui/states.js";
import { count, moment } from "../words.js";
import { choicesForm } from "./choices.js";
import { confirmSweep } from "./confirm.js";
import { previewReport } from "./preview.js";

/** @import { Sweep, SweepRequest } from "../api/redactd.js" */

/** @param {import("../routes.js").Visit} visit */
export function cleanView({ params, me, signal }) {
  const [room, event, user] = ["room", "event", "user"].map((name) => params.get(name) || undefined);
  if (!room && (event || !user)) {
    return h("div", { class: "card" }, h("h1", {}, "Clean up"), empty("This address is incomplete", h("a", { href: href("") }, "Start from a link or a user ID.")));
  }
  const target = { room, event, user };
  const form = choicesForm(target, me, params, refresh);
  const subject = h("p", { class: "quiet" });
  const title = h("h2", { tabindex: -1 }, "Preview");
  const report = h("div", { class: "flow" });
  const actions = h("div", { class: "actions" });
  let previewing = new AbortController();

  /** @param {string} [sender] */
  function describeTarget(sender) {
    const who = event ? ["A message", sender && " from ", sender && identifier(sender)] : [sender && identifier(sender)];
    fill(subject, ...who, room && (event || sender) && " in ", room && roomMention(room));
  }

  async function refresh() {
    previewing.abort();
    previewing = new AbortController();
    const current = previewing.signal;
    // The buttons belong to one preview, so what is confirmed is always what was shown.
    fill(actions, unavailable("Counting…"));
    let request;
    try {
      request = sweepRequest(target, form.choices(), now());
    } catch (error) {
      fill(report, empty("Choose a time range", /** @type {Error} */ (error).message));
      fill(actions, unavailable("Choose a time range"));
      return;
    }
    fill(report, loading("Counting. The first look at a long history can take a while…"));
    try {
      const preview = await previewSweep(request, current);
      if (preview.user_id) describeTarget(preview.user_id);
      fill(report, ...previewReport(request, preview, cutOff(request, preview)));
      offer(request, preview);
    } catch (error) {
      if (current.aborted) return;
      fill(report, failure(error, refresh));
      fill(actions);
      report.scrollIntoView({ block: "nearest" });
    }
  }

  /**
   * @param {SweepRequest} request
   * @param {Sweep} preview
   */
  function cutOff(request, preview) {
    const end = fixedEnd(preview);
    if (!end) return undefined;
    const recount = () => {
      title.focus();
      void refresh();
    };
    return h("div", { class: "heading" },
      h("p", {}, `Anything sent after ${moment(end, "medium")} stays.`),
      end !== request.until && h("button", { type: "button", click: recount }, "Count again"),
    );
  }

  /**
   * @param {SweepRequest} request
   * @param {Sweep} preview
   */
  function offer(request, preview) {
    const bans = bansFor(request, preview);
    const confirm = (/** @type {boolean} */ withBans) => {
      const whole = { ...request, until: fixedEnd(preview) ?? request.until, ...form.extras() };
      confirmSweep(whole, preview, withBans ? bansFor(whole, preview) : undefined, signal);
    };
    fill(actions,
      preview.matched === 0
        ? unavailable("Nothing to redact")
        : h("button", { type: "button", class: "primary", click: () => confirm(false) }, `Redact ${count(preview.matched, "event")}`),
      bans && bans.userId !== me.user_id && h("button", { type: "button", class: "danger", click: () => confirm(true) }, "Ban and clean up"),
    );
  }

  signal.addEventListener("abort", () => previewing.abort());
  describeTarget(user);
  void refresh();
  return h("div", { class: "flow" },
    h("div", {}, h("h1", {}, "Review the clean-up"), subject),
    h("div", { class: "columns" }, form.element, h("section", { class: "card flow", "aria-label": "Preview" }, title, report), actions),
  );
}

/**
 * On a phone the preview is below the fold, so the button's place says why there is no button.
 * @param {string} why
 */
function unavailable(why) {
  return h("button", { type: "button", disabled: true }, why);
}
