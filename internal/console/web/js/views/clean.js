// Choosing a sweep beside its live preview.

import { previewSweep } from "../api/redactd.js";
import { canBan, sweepRequest } from "../plan.js";
import { fill, h } from "../ui/dom.js";
import { identifier, roomMention } from "../ui/names.js";
import { sparedOffer } from "../ui/spared.js";
import { empty, failure, incompleteAddress, loading, unavailable } from "../ui/states.js";
import { count, moment } from "../words.js";
import { choicesForm } from "./choices.js";
import { confirmSweep } from "./confirm.js";
import { previewReport } from "./preview.js";

/** @import { Sweep, SweepRequest } from "../api/redactd.js" */

/** @param {import("../routes.js").Visit} visit */
export function cleanView({ params, me, signal }) {
  const [room, event, user] = ["room", "event", "user"].map((name) => params.get(name) || undefined);
  if (!room && (event || !user)) return incompleteAddress();
  const target = { room, event, user };
  const form = choicesForm(target, me, params, refresh);
  const subject = h("p", { class: "quiet" });
  const title = h("h2", { tabindex: -1 }, "Preview");
  const report = h("div", { class: "flow" });
  const actions = h("div", { class: "actions" });
  let previewing = new AbortController();
  let sender = user;

  function describeTarget() {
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
      request = sweepRequest(target, form.choices(), sender);
    } catch (error) {
      fill(report, empty("Choose a time range", /** @type {Error} */ (error).message));
      fill(actions, unavailable("Choose a time range"));
      return;
    }
    fill(report, loading("Counting. The first look at a long history can take a while…"));
    try {
      const preview = await previewSweep(request, current);
      sender = preview.user_id ?? sender;
      describeTarget();
      fill(report, ...previewReport(request, preview, cutOff(request, preview), sparedOffer(preview, me, form.includeModerators)));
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
    const end = (preview.confirm ?? preview).until;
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
    const whole = () => ({ ...request, ...form.extras() });
    const label = preview.matched > 0 ? `Redact ${count(preview.matched, "event")}` : "Sweep anyway";
    fill(actions,
      preview.confirm
        ? h("button", { type: "button", class: "primary", click: () => confirmSweep(whole(), signal, { preview }) }, label)
        : unavailable(preview.matched > 0 ? "Narrow the selection" : "Nothing to redact"),
      canBan(preview, me) && h("button", { type: "button", class: "danger", click: () => confirmSweep({ ...whole(), ban: true }, signal) }, "Ban and clean up"),
    );
  }

  signal.addEventListener("abort", () => previewing.abort());
  describeTarget();
  void refresh();
  return h("div", { class: "flow" },
    h("div", {}, h("h1", {}, "Review the clean-up"), subject),
    h("div", { class: "columns" }, form.element, h("section", { class: "card flow", "aria-label": "Preview" }, title, report), actions),
  );
}
