// The chart of who joined when. Dragging across it picks a time range.

import { fill, h, svg } from "../ui/dom.js";
import { count, moment } from "../words.js";

/** @import { Range } from "../ui/range.js" */
/** @typedef {{since: number, barMs: number}} Span */

const bars = 60;
const height = 100;
const step = 10;
const gap = 2;
/** A press wanders this many pixels, which on a phone is more than a bar. */
const wander = 8;
const barMinutes = [1, 2, 5, 15, 30, 60, 180, 360, 720];

/**
 * A span that shows a range with some time before it, where a raid that began earlier would stand out.
 * @param {number} since
 * @param {number} now
 * @returns {Span}
 */
export function spanFor(since, now) {
  const needed = ((now - since) * 1.25) / bars / 60_000;
  const barMs = 60_000 * (barMinutes.find((minutes) => minutes >= needed) ?? Math.ceil(needed / 1440) * 1440);
  return { since: (Math.floor(now / barMs) + 1 - bars) * barMs, barMs };
}

/** @param {(range: Range) => void} onPick A range that reaches the last bar has no end. */
export function joinChart(onPick) {
  const band = svg("rect", { class: "band", y: 0, height, width: 0 });
  const columns = svg("g", {});
  const plot = svg("svg", { viewBox: `0 0 ${bars * step} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": "Joins over time" }, columns, band);
  const axis = h("div", { class: "axis", "aria-hidden": "true" }, "Counting joins…");
  /** @type {Span | undefined} */
  let span;
  /** @type {Range} */
  let selected = {};
  /**
   * Where a drag began.
   * @type {PointerEvent | undefined}
   */
  let anchor;

  /** @param {Range} range */
  function highlight({ since, until = Infinity }) {
    const place = (/** @type {number} */ time) => (span ? Math.max(0, Math.min(bars, (time - span.since) / span.barMs)) : 0);
    const [left, right] = since === undefined ? [0, 0] : [place(since), place(until)];
    band.setAttribute("x", String(left * step));
    band.setAttribute("width", String((right - left) * step));
    [...columns.children].forEach((column, bar) => column.classList.toggle("outside", bar + 1 <= left || bar >= right));
  }

  /** @param {PointerEvent} event */
  function barAt({ clientX }) {
    const box = plot.getBoundingClientRect();
    return Math.max(0, Math.min(bars - 1, Math.floor(((clientX - box.left) / box.width) * bars)));
  }

  /**
   * A press that stays in place picks everything from there on.
   * @param {PointerEvent} event
   * @returns {Range | undefined}
   */
  function dragged(event) {
    if (!span || anchor === undefined) return undefined;
    const [first, last] = [barAt(anchor), barAt(event)].sort((a, b) => a - b);
    const open = first === last || Math.abs(event.clientX - anchor.clientX) <= wander || last === bars - 1;
    return { since: span.since + first * span.barMs, until: open ? undefined : span.since + (last + 1) * span.barMs - 1 };
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    anchor = event;
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => anchor !== undefined && highlight(dragged(event) ?? selected));
  plot.addEventListener("pointerup", (event) => {
    const range = dragged(event);
    anchor = undefined;
    if (range) onPick(range);
  });
  // A finger that goes on to scroll the page has picked nothing.
  plot.addEventListener("pointercancel", () => {
    anchor = undefined;
    highlight(selected);
  });

  return {
    element: h("figure", { class: "chart joins" }, plot, axis),

    /** @param {number} since */
    reaches: (since) => span !== undefined && span.since <= since,

    /** @param {Range} range */
    select(range) {
      selected = range;
      highlight(range);
    },

    /**
     * @param {Span} shown
     * @param {number[]} joins When each sender first joined.
     */
    draw(shown, joins) {
      span = shown;
      const { since, barMs } = shown;
      const counts = Array(bars).fill(0);
      const within = joins.filter((time) => time >= since);
      for (const time of within) counts[Math.min(bars - 1, Math.floor((time - since) / barMs))]++;
      const peak = Math.max(...counts);
      fill(columns, ...counts.map((joined, bar) => {
        // One join beside a thousand must still show.
        const tall = joined === 0 ? 0 : Math.max(4, (joined / peak) * (height - 6));
        const column = { x: bar * step + gap / 2, width: step - gap };
        return svg("g", {},
          svg("title", {}, `${moment(since + bar * barMs)}: ${count(joined, "join")}`),
          svg("rect", { ...column, class: "track", y: 0, height }),
          svg("rect", { ...column, class: "shown", y: height - tall, height: tall }),
        );
      }));
      const busiest = peak > 0 ? `peak: ${peak.toLocaleString()} at ${moment(since + counts.indexOf(peak) * barMs)}` : "no one joined";
      plot.setAttribute("aria-label", `${count(within.length, "join")} since ${moment(since)}; ${busiest}.`);
      fill(axis, h("span", {}, moment(since)), h("span", {}, busiest), h("span", {}, "now"));
      highlight(selected);
    },
  };
}
