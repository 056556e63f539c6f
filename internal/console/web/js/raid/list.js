// The raid view's senders, grouped by server, each with a checkbox and a few of their messages.

import { displayName } from "../directory.js";
import { fill, h } from "../ui/dom.js";
import { loadWhenNear } from "../ui/lazy.js";
import { foreignName, foreignText, identifier } from "../ui/names.js";
import { badge } from "../ui/states.js";
import { count, lately } from "../words.js";
import { groupByServer, newcomersAmong } from "./roster.js";

/** @import { Sender } from "../api/redactd.js" */

/**
 * @typedef {object} Context
 * @property {string} roomId
 * @property {import("./roster.js").Ticks} ticks
 * @property {import("./samples.js").SampleReader} readSample
 * @property {() => void} onTick
 * @property {AbortSignal} signal Aborted when the list is replaced.
 */

/** In a longer list, the browser lays out only the rows that are near the screen. */
const mostLaidOut = 100;

/**
 * @param {Sender[]} senders
 * @param {Context} context
 */
export function senderList(senders, context) {
  const { ticks } = context;
  /**
   * Every checkbox from top to bottom, with whom it stands for.
   * @type {Map<HTMLInputElement, Sender[]>}
   */
  const boxes = new Map();
  /** @type {Map<Element, () => Promise<boolean>>} */
  const loaders = new Map();

  function mirror() {
    for (const [box, members] of boxes) {
      const ticked = members.filter(ticks.has).length;
      box.checked = ticked === members.length;
      box.indeterminate = ticked > 0 && !box.checked;
    }
  }

  /** @param {() => void} change */
  function tick(change) {
    change();
    mirror();
    context.onTick();
  }

  /**
   * @param {Sender[]} members
   * @param {(ticked: boolean) => void} set
   */
  function checkbox(members, set) {
    // A server that is partly ticked is cleared first: one click must not tick its regulars.
    const box = h("input", { type: "checkbox", tabindex: -1, change: () => tick(() => set(!members.some(ticks.has))) });
    boxes.set(box, members);
    return box;
  }

  const groups = groupByServer(senders).map(({ server, senders: members }) => h("div", { class: "server", role: "group", "aria-label": server },
    h("label", { class: "tick" },
      checkbox(members, (ticked) => ticks.setGroup(members, ticked)),
      h("span", { class: "grow heading" }, identifier(server), h("small", {}, makeUp(members))),
    ),
    h("ul", { class: "rows" }, ...members.map((sender) => {
      const { element, load } = senderRow(sender, checkbox([sender], (ticked) => ticks.set(sender, ticked)), context);
      loaders.set(element, load);
      return element;
    })),
  ));

  const list = h("div", { class: senders.length > mostLaidOut ? "senders long" : "senders", role: "group", "aria-label": "Senders", "aria-describedby": "sender-keys" }, ...groups);
  moveByArrows(list, [...boxes.keys()]);
  mirror();
  loadWhenNear(loaders, context.signal);

  const whole = h("input", { type: "checkbox", change: () => list.classList.toggle("whole", whole.checked) });
  return h("div", { class: "flow" },
    h("div", { class: "tools" },
      h("button", { type: "button", click: () => tick(() => ticks.onlyNewcomers(senders)) }, "Tick newcomers"),
      h("button", { type: "button", click: () => tick(() => ticks.clear(senders)) }, "Untick all"),
      h("label", {}, whole, "Wrap text"),
      h("small", { id: "sender-keys" }, "Arrow keys move, and Space ticks."),
    ),
    list,
  );
}

/** @param {Sender[]} senders */
export function makeUp(senders) {
  const newcomers = newcomersAmong(senders);
  const regulars = senders.length - newcomers;
  return [newcomers > 0 && count(newcomers, "newcomer"), regulars > 0 && count(regulars, "regular")].filter(Boolean).join(", ");
}

/**
 * @param {Sender} sender
 * @param {HTMLInputElement} box
 * @param {Context} context
 */
function senderRow({ user_id: userId, matched, joined_at: joinedAt, newcomer, sample_event_ids: eventIds = [] }, box, { roomId, readSample, signal }) {
  // Each sample and the name have their room from the start, so that no row moves under the pointer as they arrive.
  const lines = eventIds.map(() => h("span", { class: "sample" }, "…"));
  const name = h("span", { class: "grow" });
  box.value = userId;
  const element = h("li", {}, h("label", { class: "tick sender" },
    box,
    h("span", { class: "who" },
      identifier(userId),
      h("small", {}, newcomer ? badge("warn", "new") : badge("plain", "regular"), joinedAt !== undefined && h("span", {}, `joined ${lately(joinedAt)}`), name),
    ),
    h("span", { class: "samples" }, ...lines, matched === 0 && h("i", {}, "nothing to redact")),
    h("span", { class: "amount" }, count(matched, "event")),
  ));

  async function load() {
    let complete = true;
    for (const [index, eventId] of eventIds.entries()) {
      const { kind, text, failed } = await readSample(eventId, signal);
      if (signal.aborted) return false;
      fill(lines[index], kind && h("i", {}, text ? `${kind}:` : kind), text && foreignText(text));
      complete &&= !failed;
    }
    const chosen = await displayName(userId, roomId);
    fill(name, chosen && foreignName(chosen));
    return complete;
  }

  return { element, load };
}

/**
 * Makes the list one stop for Tab, so that the buttons are not thousands of presses away.
 * @param {HTMLElement} list
 * @param {HTMLInputElement[]} boxes
 */
function moveByArrows(list, boxes) {
  const steps = new Map([["ArrowDown", 1], ["ArrowUp", -1], ["PageDown", 10], ["PageUp", -10], ["End", Infinity], ["Home", -Infinity]]);
  let current = boxes[0];
  current.tabIndex = 0;
  list.addEventListener("focusin", ({ target }) => {
    if (!(target instanceof HTMLInputElement)) return;
    current.tabIndex = -1;
    current = target;
    current.tabIndex = 0;
  });
  list.addEventListener("keydown", (event) => {
    const step = steps.get(event.key);
    if (!step || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const next = boxes[Math.max(0, Math.min(boxes.length - 1, boxes.indexOf(current) + step))];
    next.focus({ preventScroll: true });
    next.parentElement?.scrollIntoView({ block: "nearest" });
  });
}
