// Offers the events that a sweep of all rooms left because their sender moderates the room.

import { mayIncludeModerators } from "../plan.js";
import { href } from "../routes.js";
import { count } from "../words.js";
import { h } from "./dom.js";
import { total } from "./notes.js";
import { notice } from "./states.js";

/**
 * @param {import("../api/redactd.js").Sweep} sweep
 * @param {import("../api/redactd.js").Me} me
 * @param {() => void} [include] Changes the preview in place. Without it, the offer opens a new one.
 */
export function sparedOffer(sweep, me, include) {
  const spared = total(sweep.notes.filter(({ code }) => code === "spared_everywhere"));
  const named = ["sender", "sender_or_address"].includes(sweep.by) && (sweep.user_id || sweep.user_id_count);
  if (spared === 0 || !named || !mayIncludeModerators(sweep.user_id, me)) return undefined;

  const own = sweep.user_id === me.user_id;
  const label = own ? "Include the rooms that I moderate" : "Include the rooms that they moderate";
  const address = href("clean", {
    user: sweep.user_id, since: sweep.since?.toString(), until: sweep.until?.toString(), include_moderators: "true",
  });
  // A report holds neither its list of senders nor its text, so the same selection cannot be made from it.
  const repeatable = sweep.user_id && !sweep.types && !sweep.by_text;
  return notice("warn",
    h("strong", {}, `${count(spared, "event")} spared in rooms that ${own ? "you moderate" : "their sender moderates"}`),
    h("p", {}, "Whoever starts a room or a direct chat moderates it.", !repeatable && " To take these, send the same request with “include_moderators”."),
    repeatable && (include ? h("button", { type: "button", click: () => include() }, label) : h("a", { class: "button", href: address }, label)),
  );
}
