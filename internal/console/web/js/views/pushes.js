// The banner that says when the homeserver is behind with the events that it sends to redactd.

import { getPushes } from "../api/redactd.js";
import { poll } from "../poll.js";
import { fill, h } from "../ui/dom.js";
import { duration } from "../words.js";

// Each look can make redactd ask the homeserver about its rooms.
const refreshMs = 15_000;

/** @type {Record<string, string | undefined>} */
const headlines = {
  draining: "redactd is catching up with the homeserver.",
  replaying: "The homeserver is replaying its history to redactd.",
  stalled: "The homeserver has stopped sending new events to redactd.",
};

/**
 * Keeps the banner up to date until the signal aborts.
 * @param {HTMLElement} banner
 * @param {AbortSignal} signal
 */
export function watchPushes(banner, signal) {
  // Only the headline is read out when it changes: the figure changes at every look.
  const headline = h("strong", { role: "status" });
  const detail = h("span");
  fill(banner, headline, detail);

  /** @param {import("../api/redactd.js").Pushes} pushes */
  function show({ state, behind_ms: behindMs }) {
    const behind = state !== "current";
    const title = behind ? headlines[state] ?? "redactd is not up to date." : "";
    banner.classList.toggle("warn", behind);
    if (headline.textContent !== title) fill(headline, title);
    fill(detail,
      behind && ` Events are about ${duration(behindMs)} behind. You can still clean up, but the busiest senders, late arrivals and bans made elsewhere may be missed for now.`,
      behind && state !== "draining" && " Ask the server's admin to run “redactd doctor”.",
    );
  }

  signal.addEventListener("abort", () => show({ state: "current", behind_ms: 0 }));
  void poll(signal, async () => {
    // The view says when the server does not answer. The banner keeps what it last knew, and its pace.
    await getPushes(signal).then(show, () => {});
    return refreshMs;
  }, () => {});
}
