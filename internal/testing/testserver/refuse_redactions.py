"""A Synapse spam checker that refuses to redact any event named by a file in a folder."""

import os

from synapse.module_api import NOT_SPAM
from synapse.module_api.errors import Codes


class RefuseRedactions:
    def __init__(self, config, api):
        self.folder = config["folder"]
        api.register_spam_checker_callbacks(check_event_for_spam=self.check)

    async def check(self, event):
        if event.type == "m.room.redaction" and event.redacts:
            if os.path.exists(os.path.join(self.folder, "refuse-" + event.redacts.encode().hex())):
                return Codes.FORBIDDEN
        return NOT_SPAM
