// Reads a room with matrix-js-sdk. Once it has synced, and after each ban, it prints a line of JSON with what
// it shows: for each message, the type of the event that has hidden it, or "".

import { once } from "node:events";
// This version has MSC4293. It needs Node 22 to send, so the script that sends uses an older one.
import { ClientEvent, createClient, EventType, RoomEvent } from "matrix-js-sdk-43";

const { HOMESERVER: baseUrl, USER_ID: userId, ACCESS_TOKEN: accessToken, ROOM_ID: roomId } = process.env;

const client = createClient({ baseUrl, userId, accessToken });
const synced = once(client, ClientEvent.Sync);
await client.startClient({ initialSyncLimit: 100 });
await synced;

const room = client.getRoom(roomId);
room.on(RoomEvent.Timeline, (event) => event.getContent().membership === "ban" && report());
report();

function report() {
  const messages = room.getLiveTimeline().getEvents().filter((event) => event.getType() === EventType.RoomMessage);
  const hiddenBy = Object.fromEntries(messages.map((event) => [event.getId(), event.getUnsigned().redacted_because?.type ?? ""]));
  console.log(JSON.stringify({ hiddenBy }));
}
