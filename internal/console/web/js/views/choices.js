// The form that says what a sweep takes, where and from when.

import { canBeGlobal } from "../plan.js";
import { h } from "../ui/dom.js";
import { choice, field, radioGroup } from "../ui/forms.js";

/** @import { Me } from "../api/redactd.js" */
/** @import { Target } from "../links.js" */

const ranges = [
  { value: "all", label: "All time" },
  { value: "15", label: "Last 15 min" },
  { value: "60", label: "Last hour" },
  { value: "1440", label: "Last 24 hours" },
  { value: "custom", label: "Custom" },
];

/**
 * @param {Target} target
 * @param {Me} me
 */
function selectors({ room, event, user }, me) {
  const options = [];
  if (event || user) options.push({ value: "sender", label: "Everything from this sender" });
  if (event) options.push({ value: "event", label: "Only this message" });
  if ((event || user) && me.addresses) {
    options.push(
      { value: "address", label: "Everything from their address", hint: "One address can be many people. Check the senders." },
      { value: "sender_or_address", label: "The sender and their address" },
    );
  }
  if (room) options.push({ value: "time", label: "Everyone in the room", hint: "For a raid. Spares moderators, but not bystanders." });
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
 * A time as a datetime-local field holds it, or nothing if it is zero or invalid.
 * @param {number} ms
 */
function localMinute(ms) {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return ms > 0 ? shifted.toJSON()?.slice(0, 16) : undefined;
}

/**
 * @param {Target} target
 * @param {Me} me
 * @param {URLSearchParams} earlier The selection to start from, when an earlier sweep is taken up again.
 * @param {() => void} onChange Called when the selection changes, which the reason does not.
 */
export function choicesForm(target, me, earlier, onChange) {
  const [since, until] = ["since", "until"].map((name) => localMinute(Number(earlier.get(name))));
  const by = radioGroup("What", "by", selectors(target, me), { preferred: earlier.get("by") });
  const scope = radioGroup("Where", "scope", scopes(target, me), { preferred: earlier.get("scope"), look: "chips" });
  const range = radioGroup("When", "range", ranges, { preferred: (since || until) && "custom", look: "chips" });
  const from = h("input", { type: "datetime-local", name: "from", value: since });
  const to = h("input", { type: "datetime-local", name: "to", value: until });
  const custom = h("div", { class: "pair" }, field("From", from), field("To", to));
  const reason = h("input", { type: "text", name: "reason", maxlength: 500, autocomplete: "off", placeholder: "Spam" });
  const quarantine = h("input", { type: "checkbox", name: "quarantine" });

  /**
   * The fields hold whole minutes, and rounding an earlier sweep's range would take in bystanders.
   * @param {HTMLInputElement} input
   */
  function exactTime(input) {
    return input.value === input.defaultValue ? Number(earlier.get(input === from ? "since" : "until")) : undefined;
  }

  function showWhatApplies() {
    const [allTime, shortest] = range.inputs;
    allTime.disabled = by.value() === "time";
    if (allTime.disabled && allTime.checked) shortest.checked = true;
    scope.element.hidden = !canBeGlobal(by.value());
    range.element.hidden = by.value() === "event";
    custom.hidden = range.element.hidden || range.value() !== "custom";
  }

  const selection = h("div", { class: "flow" }, by.element, scope.element, range.element, custom);
  selection.addEventListener("change", () => {
    showWhatApplies();
    onChange();
  });
  showWhatApplies();

  return {
    element: h("form", { class: "card flow", "aria-label": "What to clean up", submit: (event) => event.preventDefault() },
      selection,
      field("Reason (optional)", reason, "Everyone in the room can read it."),
      me.quarantine && choice(quarantine, "Also quarantine their media", "The server stops serving the files that these events carry."),
    ),
    /** @returns {import("../plan.js").Choices} */
    choices: () => ({
      by: by.value(), scope: scope.value(), range: range.value(), from: from.value, to: to.value,
      exact: { since: exactTime(from), until: exactTime(to) },
    }),
    extras: () => ({ reason: reason.value.trim() || undefined, quarantine_media: quarantine.checked || undefined }),
  };
}
