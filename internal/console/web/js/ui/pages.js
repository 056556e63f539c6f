import { fill, h } from "./dom.js";
import { failure, loading } from "./states.js";

/**
 * A list that loads a page at a time, newest first.
 * @param {(cursor: {from?: string}) => Promise<{rows: HTMLElement[], next?: string}>} load
 * @param {HTMLElement} whenEmpty
 */
export function pagedList(load, whenEmpty) {
  const list = h("ul", { class: "rows" });
  const footer = h("div", { class: "more" });

  /** @param {string} [from] */
  async function append(from) {
    fill(footer, loading("Loading…"));
    try {
      const { rows, next } = await load(from ? { from } : {});
      list.append(...rows);
      if (next) fill(footer, h("button", { type: "button", click: () => append(next) }, "Show older"));
      else fill(footer, !list.hasChildNodes() && whenEmpty);
      // The button that had the focus is gone; the keyboard carries on from the first new row.
      if (from && rows.length > 0) {
        rows[0].tabIndex = -1;
        rows[0].focus();
      }
    } catch (error) {
      fill(footer, failure(error, () => append(from)));
    }
  }

  void append();
  return h("div", { class: "card" }, list, footer);
}
