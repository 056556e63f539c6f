// The choice of a time range: the last so many minutes, or two times.

import { h } from "./dom.js";
import { field, radioGroup } from "./forms.js";

/** @typedef {{since?: number, until?: number}} Range */

const recent = [
  { value: "15", label: "Last 15 min" },
  { value: "60", label: "Last hour" },
  { value: "1440", label: "Last 24 hours" },
  { value: "custom", label: "Custom" },
];

/**
 * A time as a datetime-local field holds it, or nothing if it is missing or invalid.
 * @param {number} [ms]
 */
function localMinute(ms = 0) {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return (ms > 0 && shifted.toJSON()?.slice(0, 16)) || "";
}

/**
 * @param {URLSearchParams} earlier Its since and until are the range to start from.
 * @param {{value: string, label: string}[]} [first] Choices to put before the others. "all" is no range.
 */
export function rangePicker(earlier, first = []) {
  const group = radioGroup("When", "range", [...first, ...recent], { look: "chips" });
  const from = h("input", { type: "datetime-local", name: "from" });
  const to = h("input", { type: "datetime-local", name: "to" });
  const custom = h("div", { class: "pair", hidden: true }, field("From", from), field("To", to));
  /**
   * The times behind the fields, which hold whole minutes: rounding a range would take in bystanders.
   * @type {Range}
   */
  let exact = {};
  let reported = "";

  /** @param {Range} range */
  function set(range) {
    exact = range;
    from.value = localMinute(range.since);
    to.value = localMinute(range.until);
    group.choose("custom");
    custom.hidden = false;
    reported = halfTyped();
  }

  /**
   * @param {HTMLInputElement} input
   * @param {number | undefined} behind
   * @param {number} intoMinute
   */
  function read(input, behind, intoMinute) {
    if (!input.value) return undefined;
    const time = input.value === localMinute(behind) ? Number(behind) : new Date(input.value).getTime() + intoMinute;
    if (!(time > 0)) throw new Error("Use dates after 1970, with a four-digit year.");
    return time;
  }

  /** Such a field has no value, which would leave that end of the range open. */
  function halfTyped() {
    if (from.validity.badInput) return "From";
    return to.validity.badInput ? "To" : "";
  }

  // Browsers report no change between an empty field and a half-typed one.
  function reportHalfTyped() {
    if (halfTyped() !== reported) from.dispatchEvent(new Event("change", { bubbles: true }));
  }

  /**
   * Throws if the fields make no range.
   * @param {number} now
   * @returns {Range}
   */
  function get(now) {
    if (group.value() === "all") return {};
    if (group.value() !== "custom") return { since: now - Number(group.value()) * 60_000 };
    if (halfTyped()) throw new Error(`Finish “${halfTyped()}”, or clear it.`);
    if (!from.value && !to.value) throw new Error("Fill in “From”, “To” or both.");
    // "To 14:05" includes what was sent during 14:05.
    const [since, until] = [read(from, exact.since, 0), read(to, exact.until, 59_999)];
    if (since && until && since > until) throw new Error("“From” is later than “To”. Swap them.");
    return { since, until };
  }

  group.element.addEventListener("change", () => (custom.hidden = group.value() !== "custom"));
  custom.addEventListener("change", () => (reported = halfTyped()));
  for (const type of ["keyup", "focusout"]) custom.addEventListener(type, reportHalfTyped);
  const [since, until] = ["since", "until"].map((name) => Number(earlier.get(name)));
  if (localMinute(since) || localMinute(until)) set({ since, until });
  return { element: h("div", { class: "flow" }, group.element, custom), inputs: group.inputs, get, set };
}
