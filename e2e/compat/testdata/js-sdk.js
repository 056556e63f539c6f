// Writes a message with an edit, a reaction and a thread reply, and redacts it with the first two, as
// a client built on matrix-js-sdk would. Prints what the SDK saw as JSON, on the last line.

import { once } from "node:events";
import { ClientEvent, createClient, EventType, RelationType, RoomEvent } from "matrix-js-sdk";
import { Feature, ServerSupport } from "matrix-js-sdk/lib/feature.js";

const { HOMESERVER: baseUrl, USER_ID: userId, ACCESS_TOKEN: accessToken, ROOM_ID: roomId } = process.env;

const client = createClient({ baseUrl, userId, accessToken });
const synced = once(client, ClientEvent.Sync);
await client.startClient();
await synced;

const support = ServerSupport[client.canSupport.get(Feature.RelationBasedRedactions)];
const report = support === "Unsupported" ? { support } : { support, ...await redactWithRelations() };
console.log(JSON.stringify(report));
// The SDK would go on logging, and leaves timers running for minutes after stopClient.
process.exit();

async function redactWithRelations() {
  const send = async (type, content) => (await client.sendEvent(roomId, type, content)).event_id;
  const text = (body) => ({ msgtype: "m.text", body });
  const parent = await send(EventType.RoomMessage, text("first"));
  const relation = (type, rest) => ({ "m.relates_to": { rel_type: type, event_id: parent, ...rest } });
  const edit = await send(EventType.RoomMessage, { ...text("* second"), "m.new_content": text("second"), ...relation(RelationType.Replace) });
  const reaction = await send(EventType.Reaction, relation(RelationType.Annotation, { key: "+1" }));
  const reply = await send(EventType.RoomMessage, { ...text("reply"), ...relation(RelationType.Thread) });

  const waiting = new Set([parent, edit, reaction]);
  const arrived = new Promise((resolve) => {
    const note = (event) => {
      // An event with a status is the SDK's local echo, not the server's word.
      if (event.isRedaction() && !event.status) waiting.delete(event.event.redacts ?? event.getContent().redacts);
      if (waiting.size === 0) resolve();
    };
    client.on(RoomEvent.Timeline, note).on(RoomEvent.LocalEchoUpdated, note);
  });
  await client.redactEvent(roomId, parent, undefined, { reason: "typo", with_rel_types: [RelationType.Replace, RelationType.Annotation] });
  await arrived;
  return { parent, edit, reaction, reply };
}
