// The busiest senders of the last minutes, in the rooms that one moderates.

import { getActivity } from "../api/redactd.js";
import { poll } from "../poll.js";
import { href } from "../routes.js";
import { activityChart } from "../ui/chart.js";
import { fill, h } from "../ui/dom.js";
import { radioGroup } from "../ui/forms.js";
import { person, roomMention } from "../ui/names.js";
import { badge, empty, failure, loading, reconnecting } from "../ui/states.js";
import { count } from "../words.js";

const refreshMs = 5000;

const periods = [
  { value: "15", label: "15 min" },
  { value: "60", label: "1 hour" },
  { value: "1440", label: "24 hours" },
];

/** @param {AbortSignal} signal */
export function activityPanel(signal) {
  const period = radioGroup("Period", "minutes", periods, { look: "chips" });
  const status = h("div");
  const chart = h("div");
  const senders = h("div");
  let watching = new AbortController();

  function watch() {
    watching.abort();
    watching = new AbortController();
    const current = watching.signal;
    fill(status, loading("Counting recent events…"));
    fill(chart);
    fill(senders);
    void poll(current, async () => {
      const activity = await getActivity(Number(period.value()), current);
      fill(status);
      fill(chart, activity.senders.length > 0 && activityChart(activity));
      // A row must not move from under the pointer or the keyboard.
      const inUse = senders.querySelector("a:focus") || (matchMedia("(hover: hover)").matches && senders.querySelector("li:hover"));
      if (!inUse) fill(senders, senderList(activity.senders));
      return refreshMs;
    }, (error, retrying) => fill(status, retrying ? reconnecting() : failure(error, watch)));
  }

  signal.addEventListener("abort", () => watching.abort());
  period.element.addEventListener("change", watch);
  watch();
  return h("section", { class: "card flow" }, h("div", { class: "heading" }, h("h2", {}, "Busiest senders"), period.element), status, chart, senders);
}

/** @param {import("../api/redactd.js").BusySender[]} senders */
function senderList(senders) {
  if (senders.length === 0) {
    return empty("All quiet", "Nothing was sent in this period in the rooms where you may redact. Choose a longer one, or paste a link above.");
  }
  return h("ul", { class: "rows" }, ...senders.map((sender) => h("li", {},
    h("a", { class: "row", href: href("clean", { user: sender.user_id, room: sender.room_id }) },
      h("span", { class: "grow" },
        person(sender.user_id, sender.room_id),
        h("small", {}, "in ", roomMention(sender.room_id), " ", sender.moderator && badge("plain", "moderator")),
      ),
      h("span", { class: "amount" },
        count(sender.events, "event"),
        sender.soft_failed > 0 && h("small", { class: "soft-failed" }, `${sender.soft_failed.toLocaleString()} soft-failed`),
      ),
    ),
  )));
}
