import { clockTime, count, moment } from "../words.js";
import { h, svg } from "./dom.js";

const height = 100;
const step = 10;
const gap = 2;

/**
 * Events over time as stacked bars, with the soft-failed ones on top.
 * @param {import("../api/redactd.js").Activity} activity
 */
export function activityChart({ buckets, since, bucket_ms: bucketMs }) {
  const peak = Math.max(1, ...buckets.map((bucket) => bucket.events));
  const total = buckets.reduce((sum, bucket) => sum + bucket.events, 0);
  const softFailed = buckets.reduce((sum, bucket) => sum + bucket.soft_failed, 0);
  // One event beside a thousand must still show.
  const scale = (/** @type {number} */ events) => (events === 0 ? 0 : Math.max(2, (events / peak) * (height - 2)));

  const bars = buckets.map((bucket, index) => {
    const shown = scale(bucket.events - bucket.soft_failed);
    const hidden = scale(bucket.soft_failed);
    const column = { x: index * step + gap / 2, width: step - gap };
    return svg("g", {},
      svg("title", {}, `${clockTime(since + index * bucketMs)}: ${count(bucket.events, "event")}, ${bucket.soft_failed} soft-failed`),
      svg("rect", { ...column, class: "track", y: 0, height }),
      svg("rect", { ...column, class: "shown", y: height - shown, height: shown }),
      svg("rect", { ...column, class: "soft-failed", y: height - shown - hidden, height: hidden }),
    );
  });

  const label = `${count(total, "event")} since ${moment(since)}, ${softFailed} of them soft-failed. The tallest bar is ${peak}.`;
  return h("figure", { class: "chart" },
    svg("svg", { viewBox: `0 0 ${buckets.length * step} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": label }, ...bars),
    h("div", { class: "axis", "aria-hidden": "true" }, h("span", {}, moment(since)), h("span", {}, `tallest bar: ${peak.toLocaleString()}`), h("span", {}, "now")),
    h("figcaption", {},
      h("span", { class: "key shown" }, `${(total - softFailed).toLocaleString()} visible`),
      softFailed > 0 && h("span", { class: "key soft-failed" }, `${softFailed.toLocaleString()} soft-failed: hidden here, but other servers may show them`),
    ),
  );
}
