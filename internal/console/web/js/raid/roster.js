// Who is listed in the raid view, and who is ticked. The checkboxes only mirror this.

/** @import { Sender } from "../api/redactd.js" */
/** @typedef {{server: string, senders: Sender[]}} Group */

/** @param {Sender[]} senders */
export function newcomersAmong(senders) {
  return senders.filter((sender) => sender.newcomer).length;
}

/**
 * The servers with the most newcomers come first, and in each the newcomers, as they joined.
 * @param {Sender[]} senders
 * @returns {Group[]}
 */
export function groupByServer(senders) {
  /** @type {Map<string, Sender[]>} */
  const servers = new Map();
  const inOrder = [...senders].sort((a, b) => (
    Number(Boolean(b.newcomer)) - Number(Boolean(a.newcomer)) || (a.newcomer ? (a.joined_at ?? 0) - (b.joined_at ?? 0) : b.matched - a.matched)
  ));
  for (const sender of inOrder) {
    const server = sender.user_id.slice(sender.user_id.indexOf(":") + 1);
    if (!servers.get(server)?.push(sender)) servers.set(server, [sender]);
  }
  return [...servers]
    .map(([server, members]) => ({ server, senders: members, newcomers: newcomersAmong(members) }))
    .sort((a, b) => b.newcomers - a.newcomers || b.senders.length - a.senders.length);
}

/**
 * Newcomers are ticked until the moderator says otherwise. What they say outlasts a change of range or text.
 * @param {boolean} tickNewcomers
 */
export function createTicks(tickNewcomers) {
  /** @type {Map<string, boolean>} */
  const chosen = new Map();
  return {
    /** @param {Sender} sender */
    has: (sender) => chosen.get(sender.user_id) ?? (tickNewcomers && Boolean(sender.newcomer)),
    /**
     * @param {Sender[]} senders
     * @param {(sender: Sender) => boolean} ticked
     */
    set(senders, ticked) {
      for (const sender of senders) chosen.set(sender.user_id, ticked(sender));
    },
  };
}

/** @typedef {ReturnType<typeof createTicks>} Ticks */
