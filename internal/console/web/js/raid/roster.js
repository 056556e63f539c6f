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
 * @param {number} [judgedAt] Whoever had joined by then has been swept or spared, and is not ticked unasked.
 */
export function createTicks(tickNewcomers, judgedAt = 0) {
  /** @typedef {"ticked" | "unticked" | "while new"} Choice A narrower range can turn a newcomer into a regular. */
  /** @type {Map<string, Choice>} */
  const chosen = new Map();
  /** @type {Choice} */
  const atFirst = tickNewcomers ? "while new" : "unticked";
  /** @type {Choice} */
  let others = atFirst;

  return {
    /** @param {Sender} sender */
    has(sender) {
      const judged = judgedAt > 0 && (sender.joined_at ?? 0) <= judgedAt;
      const choice = chosen.get(sender.user_id) ?? (judged ? "unticked" : others);
      return choice === "ticked" || (choice === "while new" && Boolean(sender.newcomer));
    },
    /**
     * @param {Sender} sender
     * @param {boolean} ticked
     */
    set: (sender, ticked) => void chosen.set(sender.user_id, ticked ? "ticked" : "unticked"),
    /**
     * @param {Sender[]} senders
     * @param {boolean} ticked
     */
    setGroup(senders, ticked) {
      for (const { user_id: userId, newcomer } of senders) {
        const tick = newcomer ? "while new" : "ticked";
        chosen.set(userId, ticked ? tick : "unticked");
      }
    },
    /** @param {Sender[]} listed */
    onlyNewcomers(listed) {
      others = atFirst;
      for (const { user_id: userId, newcomer } of listed) chosen.set(userId, newcomer ? "while new" : "unticked");
    },
    /**
     * Also those whom the range or the text hides, or who are yet to join.
     * @param {Sender[]} listed
     */
    clear(listed) {
      others = "unticked";
      for (const userId of [...chosen.keys(), ...listed.map((sender) => sender.user_id)]) chosen.set(userId, "unticked");
    },
  };
}

/** @typedef {ReturnType<typeof createTicks>} Ticks */
