// The form that says what a sweep takes, where and from when.

import { now } from "../clock.js";
import { canBeGlobal, hasRange, mayIncludeModerators } from "../plan.js";
import { href } from "../routes.js";
import { h } from "../ui/dom.js";
import { extraFields } from "../ui/extras.js";
import { choice, radioGroup } from "../ui/forms.js";
import { rangePicker } from "../ui/range.js";

/** @import { Me } from "../api/redactd.js" */
/** @import { Target } from "../links.js" */

/**
 * @param {Target} target
 * @param {Me} me
 */
function selectors({ room, event, user }, me) {
  const options = [];
  if (event || user) options.push({ value: "sender", label: "Everything from this sender" });
  if (event) {
    options.push(
      { value: "event", label: "Only this message" },
      { value: "reactions", label: "Its reactions", hint: "The message stays." },
      { value: "thread", label: "Its thread", hint: "The replies go, and the message stays." },
    );
  }
  if ((event || user) && me.addresses) {
    options.push(
      { value: "address", label: "Everything from their address", hint: "One address can be many people. Check the senders." },
      { value: "sender_or_address", label: "The sender and their address" },
    );
  }
  if (room) options.push({ value: "time", label: "Everyone in the room", hint: "Spares moderators, but not bystanders." });
  return options;
}

/**
 * @param {Target} target
 * @param {Me} me
 */
function scopes({ room }, me) {
  const everywhere = { value: "global", label: me.operator ? "Every room on the server" : "Every room I moderate" };
  return room ? [{ value: "room", label: "This room" }, everywhere] : [everywhere];
}

/**
 * @param {Target} target
 * @param {Me} me
 * @param {URLSearchParams} earlier The selection to start from, when an earlier sweep is taken up again.
 * @param {() => void} onChange Called when the selection changes, which the reason does not.
 */
export function choicesForm(target, me, earlier, onChange) {
  const by = radioGroup("What", "by", selectors(target, me), { preferred: earlier.get("by") });
  const scope = radioGroup("Where", "scope", scopes(target, me), { preferred: earlier.get("scope"), look: "chips" });
  const range = rangePicker(earlier, [{ value: "all", label: "All time" }]);
  let moderatorsOffered = earlier.get("include_moderators") === "true" && Boolean(target.user) && mayIncludeModerators(target.user, me);
  const moderators = h("input", { type: "checkbox", name: "include_moderators", checked: moderatorsOffered });
  const moderatorsChoice = choice(moderators, "Also where the sender is a moderator", "Such as their direct chats.");
  const extras = extraFields(me);

  function showWhatApplies() {
    const [allTime, shortest] = range.inputs;
    allTime.disabled = by.value() === "time";
    if (allTime.disabled && allTime.checked) shortest.checked = true;
    scope.element.hidden = !canBeGlobal(by.value());
    range.element.hidden = !hasRange(by.value());
    moderatorsChoice.hidden = !moderatorsOffered || by.value() !== "sender" || scope.value() !== "global";
  }

  function changed() {
    showWhatApplies();
    onChange();
  }

  showWhatApplies();
  return {
    element: h("form", { class: "card flow", "aria-label": "What to clean up", submit: (event) => event.preventDefault() },
      h("div", { class: "flow", change: changed }, by.element, scope.element, moderatorsChoice, range.element),
      extras.element,
      target.room && h("p", { class: "quiet" }, "Many accounts? ", h("a", { href: href("raid", { room: target.room }) }, "Pick them out in the raid view.")),
    ),
    /**
     * Throws if the time range is not usable.
     * @returns {import("../plan.js").Choices}
     */
    choices: () => ({
      by: by.value(), scope: scope.value(),
      range: hasRange(by.value()) ? range.get(now()) : {},
      includeModerators: moderators.checked && !moderatorsChoice.hidden,
    }),
    includeModerators() {
      moderatorsOffered = moderators.checked = true;
      by.choose("sender");
      changed();
      moderators.focus();
    },
    extras: extras.values,
  };
}
