// Reads what people paste: bare IDs, matrix.to links, matrix: URIs and web clients' own links.

/**
 * @typedef {object} Target
 * @property {string} [room] A room ID, or an alias until it is resolved.
 * @property {string} [event]
 * @property {string} [user]
 */

const uriSigils = new Map([["u", "@"], ["r", "#"], ["roomid", "!"]]);

/**
 * @param {string} pasted
 * @returns {Target}
 */
export function parseTarget(pasted) {
  const text = pasted.trim().replace(/^<(.*)>$/, "$1");
  const [id, event] = split(text);
  refuseStrayPunctuation(id);
  if (/^@[^:]*:[^\s/]+$/.test(id) && !event) return { user: id };
  if (/^(![^\s:]+|[!#][^:]+:[^\s/]+)$/.test(id)) {
    if (!event) return { room: id };
    if (/^\$\S+$/.test(event)) return { room: id, event };
  }
  if (id.startsWith("$")) throw new Error("An event ID does not say which room it is in. Paste the message's link instead.");
  if (/^[@#][^:]*$/.test(id)) throw new Error(`That needs its server too, as in ${id[0]}name:example.org.`);
  throw new Error("That is not a message link, a user ID or a room. In your client, choose Share on a message and copy the link.");
}

/**
 * An ID that was copied with the end of its sentence names no one, and yet could be banned.
 * @param {string} id
 */
function refuseStrayPunctuation(id) {
  const before = /^([^\p{L}\p{N}@#!$]+)(?:[@#!].|https?:|matrix[:.])/u.exec(id);
  if (before) throw new Error(`Remove the stray “${before[1]}” at the start.`);
  const after = /^[@#!][^:]*:(?:\[[\da-f:.]+\](?::\d+)?|[\w.:-]*[a-z\d])([^\p{L}\p{N}]+)$/iu.exec(id);
  if (after) throw new Error(`Remove the stray “${after[1]}” at the end.`);
}

/**
 * @param {string} text
 * @returns {string[]} The user or room, then the event if there is one.
 */
function split(text) {
  const uri = /^matrix:(\w+)\/([^/?#]+)(?:\/e(?:vent)?\/([^?#]+))?(?:[?#].*)?$/i.exec(text);
  if (uri) {
    const sigil = uriSigils.get(uri[1].toLowerCase());
    return sigil ? [sigil + decode(uri[2]), uri[3] && `$${decode(uri[3])}`] : [""];
  }
  const link = /^(?:https?:\/\/[^#]+|matrix\.to\/)#\/(?:room\/|user\/)?([^?]+)/i.exec(text);
  if (!link) return [text];
  // Clients do not all encode the slashes that user IDs and older event IDs can hold.
  const [id, ...event] = link[1].replace(/\/$/, "").split(/\/(?=\$|%24)/);
  return [decode(id), decode(event.join("/"))];
}

/** @param {string} part */
function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch (error) {
    throw new Error("That link is damaged or cut short. Copy it again.", { cause: error });
  }
}
