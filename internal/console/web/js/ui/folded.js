import { h } from "./dom.js";

const shownAtFirst = 6;

/**
 * A list whose later rows are drawn on request, as a raid can have thousands of names to look up.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => HTMLElement} row
 */
export function foldedList(items, row) {
  const rows = (/** @type {Item[]} */ some) => h("ul", { class: "rows compact" }, ...some.map(row));
  const rest = items.slice(shownAtFirst);
  const more = h("details", {}, h("summary", {}, `${rest.length.toLocaleString()} more`));
  more.addEventListener("toggle", () => more.append(rows(rest)), { once: true });
  return h("div", {}, rows(items.slice(0, shownAtFirst)), rest.length > 0 && more);
}
