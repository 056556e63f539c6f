// Reads a few of a sender's events with the moderator's own token. Only words come out: no markup and no media.

import { ApiError } from "../api/http.js";
import { getEvent } from "../api/matrix.js";

/** @typedef {{kind?: string, text?: string, failed?: boolean}} Sample The kind is our word, and the text is the sender's. */

const attachments = new Map([["m.image", "picture"], ["m.video", "video"], ["m.audio", "audio"], ["m.file", "file"], ["m.location", "location"]]);
const memberships = new Map([["join", "name"], ["invite", "invite"], ["knock", "knock"], ["leave", "left"], ["ban", "ban"]]);

/**
 * An event's content can hold anything under any key.
 * @param {...unknown} values
 */
function firstText(...values) {
  return /** @type {string | undefined} */ (values.find((value) => typeof value === "string" && value.trim()));
}

/**
 * @param {import("../api/matrix.js").RoomEvent} event
 * @returns {Sample}
 */
function describe({ type, content = {}, unsigned }) {
  if (unsigned?.redacted_because) return { kind: "hidden or redacted" };
  // Clients show new content only in an edit. Anywhere else it is a decoy.
  const edited = content["m.relates_to"]?.rel_type === "m.replace" ? content["m.new_content"]?.body : undefined;
  const body = firstText(edited, content.body, content.formatted_body);
  switch (type) {
    case "m.room.message": return { kind: attachments.get(content.msgtype) ?? (body ? undefined : "no text"), text: body };
    case "m.room.encrypted": return { kind: "encrypted" };
    case "m.sticker": return { kind: "sticker", text: body };
    case "m.reaction": return { kind: "reaction", text: firstText(content["m.relates_to"]?.key) };
    case "m.room.redaction": return { kind: "redaction", text: firstText(content.reason) };
    case "m.room.member": {
      const name = content.membership === "join" ? firstText(content.displayname) : undefined;
      return { kind: memberships.get(content.membership) ?? "membership", text: [name, firstText(content.reason)].filter(Boolean).join(" · ") };
    }
    default: return { kind: "other event", text: firstText(body, content["org.matrix.msc1767.text"], type) };
  }
}

/**
 * Remembers what it has read for as long as the view lasts, and no longer.
 * @param {string} roomId
 */
export function sampleReader(roomId) {
  /** @type {Map<string, Sample>} */
  const known = new Map();

  /**
   * @param {string} eventId
   * @param {AbortSignal} signal
   * @returns {Promise<Sample>}
   */
  return async (eventId, signal) => {
    let sample = known.get(eventId);
    try {
      sample ??= describe(await getEvent(roomId, eventId, signal));
    } catch (error) {
      if (!(error instanceof ApiError) || ![403, 404].includes(error.status)) return { kind: "could not be loaded", failed: true };
      sample = { kind: "not visible to you" };
    }
    known.set(eventId, sample);
    return sample;
  };
}

/** @typedef {ReturnType<typeof sampleReader>} SampleReader */
