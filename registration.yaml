# The appservice registration. The homeserver and redactd must read the same contents.
# Synapse: list this file under app_service_config_files in homeserver.yaml, and restart.
#
# This copy is an example. `redactd init` writes one with fresh tokens.

id: redactd

# Where the homeserver reaches redactd.
url: "http://127.0.0.1:29330"

# as_token lets redactd act as any user in the namespace below, server admins included.
# Guard it as you would an admin's password.
as_token: "REPLACE_WITH_A_RANDOM_AS_TOKEN"
# hs_token proves to redactd that a request comes from the homeserver.
hs_token: "REPLACE_WITH_A_RANDOM_HS_TOKEN"

# The service's bot. It joins a room only when someone who may redact invites it.
sender_localpart: redactd

# Lifts the homeserver's rate limit from the redactions that redactd sends. redactd has its own.
rate_limited: false

namespaces:
  # Whom redactd may act as. You can narrow this to your moderators; keep the ^ and the $,
  # because Synapse anchors only the start.
  users:
    - regex: '^@[^:]*:example\.com$'
      exclusive: false
  # The rooms whose events are pushed to redactd: all of them.
  rooms:
    - regex: "!.*"
      exclusive: false
  aliases: []
