// Browsers allow a host six connections, and a long list must not hold up a sweep.
const mostAtOnce = 3;

/**
 * Loads each row once it is near the screen, a few at a time. A row that scrolls away before its turn waits until it is back.
 * @param {Map<Element, () => Promise<boolean>>} loaders One that returns false runs again when its row next comes near.
 * @param {AbortSignal} signal
 */
export function loadWhenNear(loaders, signal) {
  /** @type {Set<Element>} */
  const waiting = new Set();
  /** @type {Set<Element>} */
  const running = new Set();

  function startSome() {
    for (const row of waiting) {
      if (running.size === mostAtOnce || signal.aborted) return;
      waiting.delete(row);
      running.add(row);
      void loaders.get(row)?.().then((done) => done && observer.unobserve(row)).finally(() => {
        running.delete(row);
        startSome();
      });
    }
  }

  const observer = new IntersectionObserver((changes) => {
    for (const { target, isIntersecting } of changes) {
      if (isIntersecting && !running.has(target)) waiting.add(target);
      else waiting.delete(target);
    }
    startSome();
  }, { rootMargin: "50% 0px" });
  for (const row of loaders.keys()) observer.observe(row);
  signal.addEventListener("abort", () => observer.disconnect());
}
