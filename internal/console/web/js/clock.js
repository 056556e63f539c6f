// The server's time. "The last 15 minutes" must mean the same on a phone whose clock is wrong.

/** How far off now() can be: a Date header has whole seconds and arrives late. */
const toleranceMs = 5000;

let offsetMs = 0;

/** @param {string | null} dateHeader */
export function setClock(dateHeader) {
  const difference = Date.parse(dateHeader ?? "") - Date.now();
  if (Number.isNaN(difference)) return;
  offsetMs = Math.abs(difference) > toleranceMs ? difference : 0;
}

export function now() {
  return Date.now() + offsetMs;
}

/** @param {number} ms */
export function pause(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
