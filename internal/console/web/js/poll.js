import { ApiError } from "./api/http.js";

const retryMs = 3000;

/**
 * Runs step until the signal aborts, step returns nothing, or the server refuses for good. A hidden
 * tab asks nothing.
 * @param {AbortSignal} signal
 * @param {() => Promise<number | undefined>} step Returns the milliseconds until its next run.
 * @param {(error: unknown, retrying: boolean) => void} onError
 */
export async function poll(signal, step, onError) {
  while (!signal.aborted) {
    let waitMs;
    try {
      waitMs = await step();
    } catch (error) {
      if (signal.aborted) return;
      const passing = error instanceof ApiError && (error.status === 0 || error.status === 429 || error.status >= 500);
      onError(error, passing);
      if (passing) waitMs = error.retryAfterMs ?? retryMs;
    }
    if (waitMs === undefined) return;
    await rest(waitMs);
  }
}

/**
 * Ends when the time is up in a visible tab, or when the tab comes back into view.
 * @param {number} ms
 * @returns {Promise<void>}
 */
function rest(ms) {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, ms);
    document.addEventListener("visibilitychange", wake);
    function wake() {
      if (document.hidden) return;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", wake);
      resolve();
    }
  });
}
