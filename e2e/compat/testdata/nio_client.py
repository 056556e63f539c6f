"""Log in, sync, upload, download and redact as a matrix-nio bot would, and print what it saw as JSON."""

import asyncio
import io
import json
import os
import random

import nio


def ok(response):
    if isinstance(response, nio.ErrorResponse):
        raise SystemExit(f"{type(response).__name__}: {response}")
    return response


async def use(client, room_id):
    login = ok(await client.login(os.environ["PASSWORD"]))
    first_sync = ok(await client.sync())

    data = random.Random(1).randbytes(2 << 20)
    upload, _ = await client.upload(
        io.BytesIO(data), filename="noise.bin", filesize=len(data)
    )
    uri = ok(upload).content_uri
    download = ok(await client.download(mxc=uri))

    content = {"msgtype": "m.file", "body": "noise.bin", "url": uri}
    event_id = ok(await client.room_send(room_id, "m.room.message", content)).event_id
    redaction_id = ok(
        await client.room_redact(room_id, event_id, reason="wrong file")
    ).event_id

    synced = None
    while synced is None:
        room = ok(await client.sync(timeout=30_000)).rooms.join.get(room_id)
        events = room.timeline.events if room else []
        synced = next(
            (event for event in events if event.event_id == redaction_id), None
        )
    ok(await client.logout())

    return {
        "user_id": login.user_id,
        "rooms": list(first_sync.rooms.join),
        "download_matches": download.body == data,
        "event_id": event_id,
        "synced_redacts": synced.redacts,
        "synced_reason": synced.reason,
    }


async def main():
    client = nio.AsyncClient(os.environ["HOMESERVER"], os.environ["USER_ID"])
    try:
        print(json.dumps(await use(client, os.environ["ROOM_ID"])))
    finally:
        await client.close()


asyncio.run(main())
