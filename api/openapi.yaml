openapi: 3.0.3
info:
  title: redactd
  version: "1"
  description: |
    The routes that redactd answers itself. Every other path under `/_matrix/client`, `/_matrix/media` and
    `/_synapse/client` is streamed to the homeserver untouched.

    Times are milliseconds since the Unix epoch. Errors are Matrix errors. A JSON body may be 64 KiB long and
    32 levels deep. The redact, send, ban and kick routes are also served with `api/v1` as their version.
    Every reply has the header `X-Redactd: 1`.
tags:
  - {name: sweeps, description: Sweeps and the audit log}
  - {name: matrix, description: "MSC4194, MSC3912 and MSC4293 on the client-server API"}
  - {name: appservice, description: What the homeserver calls}
  - {name: service, description: Health and the console}
security:
  - bearer: []
  - query: []

paths:
  /_redactd/v1/sweeps:
    post:
      tags: [sweeps]
      operationId: startSweep
      summary: Start a sweep, or count what it would take
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/SweepRequest"}
      responses:
        "200":
          description: A dry run's counts. Nothing was changed.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/DryRun"}
        "202": {$ref: "#/components/responses/Sweep"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409":
          description: The caller has used this `idempotency_key` for another request.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Error"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}
    get:
      tags: [sweeps]
      operationId: listSweeps
      summary: List sweeps, newest first
      description: The caller's own sweeps and those in rooms they moderate. Operators see all.
      parameters:
        - {name: room_id, in: query, schema: {$ref: "#/components/schemas/RoomID"}}
        - {name: state, in: query, schema: {$ref: "#/components/schemas/State"}}
        - $ref: "#/components/parameters/PageLimit"
        - $ref: "#/components/parameters/PageFrom"
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [sweeps]
                properties:
                  sweeps: {type: array, maxItems: 500, items: {$ref: "#/components/schemas/Sweep"}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_redactd/v1/sweeps/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      tags: [sweeps]
      operationId: getSweep
      summary: Read a sweep's progress
      responses: &oneSweep
        "200": {$ref: "#/components/responses/Sweep"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}
    delete:
      tags: [sweeps]
      operationId: cancelSweep
      summary: Cancel a running sweep, or end its watch
      description: A finished sweep keeps its state, and loses its watch and its further looks. Only an operator may cancel an operator's sweep.
      responses: *oneSweep

  /_redactd/v1/audit:
    get:
      tags: [sweeps]
      operationId: listAudit
      summary: List redactions and refusals, newest first
      description: The caller's own entries and those of rooms they moderate. Operators see all.
      parameters:
        - {name: room_id, in: query, schema: {$ref: "#/components/schemas/RoomID"}}
        - {name: requester, in: query, schema: {$ref: "#/components/schemas/UserID"}}
        - {name: sender, in: query, schema: {$ref: "#/components/schemas/UserID"}}
        - {name: event_id, in: query, schema: {$ref: "#/components/schemas/EventID"}}
        - {name: sweep_id, in: query, schema: {type: string}}
        - {name: outcome, in: query, schema: {$ref: "#/components/schemas/Outcome"}}
        - {name: since, in: query, schema: {$ref: "#/components/schemas/Time"}}
        - {name: until, in: query, schema: {$ref: "#/components/schemas/Time"}}
        - $ref: "#/components/parameters/PageLimit"
        - $ref: "#/components/parameters/PageFrom"
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [entries]
                properties:
                  entries: {type: array, maxItems: 500, items: {$ref: "#/components/schemas/AuditEntry"}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_redactd/v1/me:
    get:
      tags: [sweeps]
      operationId: getMe
      summary: Who the caller is and what they may ask for
      responses:
        "200":
          description: The caller.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [user_id, operator, addresses, quarantine]
                properties:
                  user_id: {$ref: "#/components/schemas/UserID"}
                  operator: {type: boolean}
                  addresses: {type: boolean, description: May sweep by address.}
                  quarantine: {type: boolean, description: May quarantine media.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_redactd/v1/activity:
    get:
      tags: [sweeps]
      operationId: getActivity
      summary: Recent traffic in the rooms that the caller moderates
      description: Counts unredacted events other than redactions.
      parameters:
        - {name: minutes, in: query, schema: {type: integer, minimum: 1, maximum: 1440, default: 15}}
      responses:
        "200":
          description: The traffic.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Activity"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_redactd/v1/pushes:
    get:
      tags: [service]
      operationId: getPushes
      summary: How far behind the homeserver is with sending events to redactd
      description: When none has come for a while, redactd looks at the newest events of a few rooms.
      responses:
        "200":
          description: The state of the pushes.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [state, behind_ms]
                properties:
                  state:
                    type: string
                    enum: [current, draining, replaying, stalled]
                    description: |
                      `draining` pushes arrive more than 10 s late, `replaying` ones are from before redactd first ran,
                      and `stalled` ones do not arrive although the homeserver has new events.
                  behind_ms: {$ref: "#/components/schemas/Count"}
                  last_push_at: {$ref: "#/components/schemas/Time"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_matrix/client/v1/rooms/{room}/redact/user/{user}:
    parameters: &roomAndUser
      - $ref: "#/components/parameters/Room"
      - {name: user, in: path, required: true, schema: {$ref: "#/components/schemas/UserID"}}
      - name: limit
        in: query
        description: Values over 1000 count as 1000.
        schema: {type: integer, minimum: 1, default: 25}
    post:
      tags: [matrix]
      operationId: redactUser
      summary: Redact a user's events in a room, newest first (MSC4194)
      requestBody: {$ref: "#/components/requestBodies/RedactUser"}
      responses: &redactUser
        "200":
          description: What was redacted. `total` is never 0 while `is_more_events` is true.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RedactedEvents"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Limited"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_matrix/client/unstable/org.matrix.msc4194/rooms/{room}/redact/user/{user}:
    parameters: *roomAndUser
    post:
      tags: [matrix]
      operationId: redactUserUnstable
      summary: The same, under the unstable prefix
      requestBody: {$ref: "#/components/requestBodies/RedactUser"}
      responses: *redactUser

  /_matrix/client/{version}/rooms/{room}/redact/{event}/{txn}:
    parameters:
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
      - $ref: "#/components/parameters/Event"
      - $ref: "#/components/parameters/Txn"
    put:
      tags: [matrix]
      operationId: redactEvent
      summary: Redact an event, and optionally those that relate to it (MSC3912)
      requestBody: {$ref: "#/components/requestBodies/RedactEvent"}
      responses: &sent
        "200":
          description: The homeserver's reply.
          content:
            application/json:
              schema:
                type: object
                required: [event_id]
                properties:
                  event_id: {$ref: "#/components/schemas/EventID"}
        4XX: {$ref: "#/components/responses/Forwarded"}
        5XX: {$ref: "#/components/responses/ForwardedFailure"}

  /_matrix/client/{version}/rooms/{room}/redact/{event}:
    parameters:
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
      - $ref: "#/components/parameters/Event"
    post:
      tags: [matrix]
      operationId: redactEventWithoutTxn
      summary: The same, without a transaction ID
      requestBody: {$ref: "#/components/requestBodies/RedactEvent"}
      responses: *sent

  /_matrix/client/{version}/rooms/{room}/send/m.room.redaction/{txn}:
    parameters:
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
      - $ref: "#/components/parameters/Txn"
    put:
      tags: [matrix]
      operationId: sendRedaction
      summary: Send a redaction as an event, under the same policy and audit
      requestBody: {$ref: "#/components/requestBodies/SendRedaction"}
      responses: *sent

  /_matrix/client/{version}/rooms/{room}/send/m.room.redaction:
    parameters: &versionAndRoom
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
    post:
      tags: [matrix]
      operationId: sendRedactionWithoutTxn
      summary: The same, without a transaction ID
      requestBody: {$ref: "#/components/requestBodies/SendRedaction"}
      responses: *sent

  /_matrix/client/{version}/rooms/{room}/state/m.room.redaction/{key}:
    parameters:
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
      - {name: key, in: path, required: true, schema: {type: string}}
    put:
      tags: [matrix]
      operationId: sendRedactionAsState
      summary: The same, as a state event
      requestBody: {$ref: "#/components/requestBodies/SendRedaction"}
      responses: *sent

  /_matrix/client/{version}/rooms/{room}/ban:
    parameters: *versionAndRoom
    post:
      tags: [matrix]
      operationId: ban
      summary: Ban a user, and optionally redact their stay (MSC4293)
      requestBody: {$ref: "#/components/requestBodies/Remove"}
      responses: &removed
        "200":
          description: The homeserver's reply.
          content:
            application/json:
              schema: {type: object}
        4XX: {$ref: "#/components/responses/Forwarded"}
        5XX: {$ref: "#/components/responses/ForwardedFailure"}

  /_matrix/client/{version}/rooms/{room}/ban/{txn}:
    parameters: &versionRoomAndTxn
      - $ref: "#/components/parameters/Version"
      - $ref: "#/components/parameters/Room"
      - $ref: "#/components/parameters/Txn"
    put:
      tags: [matrix]
      operationId: banWithTxn
      summary: The same, with a transaction ID
      requestBody: {$ref: "#/components/requestBodies/Remove"}
      responses: *removed

  /_matrix/client/{version}/rooms/{room}/kick:
    parameters: *versionAndRoom
    post:
      tags: [matrix]
      operationId: kick
      summary: Kick a user, and optionally redact their stay (MSC4293)
      requestBody: {$ref: "#/components/requestBodies/Remove"}
      responses: *removed

  /_matrix/client/{version}/rooms/{room}/kick/{txn}:
    parameters: *versionRoomAndTxn
    put:
      tags: [matrix]
      operationId: kickWithTxn
      summary: The same, with a transaction ID
      requestBody: {$ref: "#/components/requestBodies/Remove"}
      responses: *removed

  /_matrix/client/versions:
    get:
      tags: [matrix]
      operationId: getVersions
      summary: The homeserver's versions, with redactd's features added
      security: [{}, {bearer: []}, {query: []}]
      responses:
        "200":
          description: The versions.
          content:
            application/json:
              schema:
                type: object
                required: [versions, unstable_features]
                properties:
                  versions: {type: array, items: {type: string}}
                  unstable_features:
                    type: object
                    required: [org.matrix.msc4194, org.matrix.msc3912, org.matrix.msc4293]
                    properties:
                      org.matrix.msc4194: {type: boolean, enum: [true]}
                      org.matrix.msc3912: {type: boolean, enum: [true]}
                      org.matrix.msc4293: {type: boolean, enum: [true]}
        4XX: {$ref: "#/components/responses/Forwarded"}
        5XX: {$ref: "#/components/responses/ForwardedFailure"}

  /_matrix/app/v1/transactions/{txn}:
    parameters:
      - $ref: "#/components/parameters/Txn"
    put:
      tags: [appservice]
      operationId: pushTransaction
      summary: Index events; answered only after they are committed
      security: &homeserverOnly [{homeserver: []}]
      requestBody:
        required: true
        description: Read as a stream. The limit on its size is far above what a homeserver can send.
        content:
          application/json:
            schema:
              type: object
              properties:
                events: {type: array, items: {}}
      responses:
        "200": {$ref: "#/components/responses/Empty"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        5XX: {$ref: "#/components/responses/Failure"}

  /_matrix/app/v1/ping:
    post:
      tags: [appservice]
      operationId: ping
      summary: Confirm that the homeserver reaches redactd
      security: *homeserverOnly
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                transaction_id: {type: string, nullable: true}
      responses:
        "200": {$ref: "#/components/responses/Empty"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /_matrix/app/v1/users/{user}:
    get:
      tags: [appservice]
      operationId: queryUser
      summary: Always 404, as redactd creates no users
      security: *homeserverOnly
      parameters:
        - {name: user, in: path, required: true, schema: {type: string}}
      responses: &nothingHere
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}

  /_matrix/app/v1/rooms/{alias}:
    get:
      tags: [appservice]
      operationId: queryAlias
      summary: Always 404, as redactd creates no rooms
      security: *homeserverOnly
      parameters:
        - {name: alias, in: path, required: true, schema: {type: string}}
      responses: *nothingHere

  /healthz:
    get:
      tags: [service]
      operationId: getHealth
      summary: Whether the process is alive
      security: []
      responses:
        "200": {description: It is.}

  /readyz:
    get:
      tags: [service]
      operationId: getReadiness
      summary: Whether the database and the homeserver answer
      security: []
      responses:
        "200": {description: Both do.}
        "503": {description: One does not.}

  /_redactd/:
    get:
      tags: [service]
      operationId: getConsole
      summary: The web console
      security: []
      responses:
        "200": {description: An HTML page.}
        "304": {description: The page has not changed.}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A Matrix access token. An appservice may add `user_id` to the query to act for one of its users.
    query:
      type: apiKey
      in: query
      name: access_token
    homeserver:
      type: http
      scheme: bearer
      description: The registration's `hs_token`.

  parameters:
    Version: {name: version, in: path, required: true, schema: {type: string, enum: [v3, r0, unstable]}}
    Room: {name: room, in: path, required: true, schema: {$ref: "#/components/schemas/RoomID"}}
    Event: {name: event, in: path, required: true, schema: {$ref: "#/components/schemas/EventID"}}
    Txn: {name: txn, in: path, required: true, schema: {type: string}}
    PageLimit:
      name: limit
      in: query
      description: Values over 500 count as 500.
      schema: {type: integer, minimum: 1, default: 50}
    PageFrom: {name: from, in: query, description: The `next` of the page before., schema: {type: string}}

  requestBodies:
    RedactUser:
      content:
        application/json:
          schema:
            type: object
            properties:
              reason: {type: string}
    RedactEvent:
      content:
        application/json:
          schema:
            type: object
            properties:
              reason: {type: string}
              with_rel_types: {$ref: "#/components/schemas/RelationTypes"}
              org.matrix.msc3912.with_relations: {$ref: "#/components/schemas/RelationTypes"}
    SendRedaction:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [redacts]
            properties:
              redacts: {$ref: "#/components/schemas/EventID"}
              reason: {type: string}
    Remove:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [user_id]
            properties:
              user_id: {$ref: "#/components/schemas/UserID"}
              reason: {type: string}
              redact_events: {type: boolean}
              org.matrix.msc4293.redact_events: {type: boolean}

  responses:
    Sweep:
      description: The sweep as it stands.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Sweep"}
    Empty:
      description: Done.
      content:
        application/json:
          schema: {type: object, additionalProperties: false}
    BadRequest:
      description: The request is malformed, or names something that cannot be a target.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - properties:
                  redactd.code: {enum: [INVALID_TARGET]}
    Unauthorized:
      description: The token is missing or unknown, or its account is locked.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - not: {required: [redactd.code]}
    Forbidden:
      description: The caller may not do this.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - properties:
                  redactd.code: {enum: [REDACT_FORBIDDEN, REDACT_WINDOW_EXPIRED]}
    NotFound:
      description: It does not exist, or the caller may not know of it.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - properties:
                  errcode: {enum: [M_NOT_FOUND]}
                  redactd.code: {enum: [UNKNOWN_MSGID]}
    TooLarge:
      description: The body is too long.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - properties:
                  errcode: {enum: [M_TOO_LARGE]}
    Limited:
      description: The caller is over a rate limit, or has too many running sweeps.
      headers:
        Retry-After: {required: true, description: Seconds to wait., schema: {type: integer, minimum: 0}}
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - required: [retry_after_ms]
                properties:
                  errcode: {enum: [M_LIMIT_EXCEEDED]}
    Failure:
      description: redactd, its database or the homeserver failed. This is never a refusal.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Error"
              - not: {required: [redactd.code]}
    Forwarded:
      description: redactd's refusal, or the homeserver's error as it came.
      content:
        application/json:
          schema:
            type: object
            required: [errcode]
            properties:
              errcode: {type: string}
              error: {type: string}
              redactd.code: {$ref: "#/components/schemas/Code"}
    ForwardedFailure:
      description: A Matrix error from redactd, or whatever the homeserver answered.

  schemas:
    UserID: {type: string, pattern: "^@", example: "@spammer:example.org"}
    RoomID: {type: string, pattern: "^!", example: "!lobby:example.org"}
    EventID: {type: string, pattern: "^\\$", example: "$Rqnc-F-dvnEYJTyHq_iKxU2bZ1CI92-kuZq3a5lr5Zg"}
    Time: {type: integer, format: int64, minimum: 0, description: Milliseconds since the Unix epoch.}
    Count: {type: integer, minimum: 0}
    Next: {type: string, minLength: 1, description: Pass it as `from` for the next page. Absent on the last.}
    State: {type: string, enum: [running, done, cancelled, failed]}
    Scope: {type: string, enum: [room, global]}
    Outcome: {type: string, enum: [redacted, refused, failed, banned, invite_withdrawn]}
    Code: {type: string, enum: [INVALID_TARGET, REDACT_FORBIDDEN, REDACT_WINDOW_EXPIRED, UNKNOWN_MSGID]}
    RelationTypes:
      type: array
      description: Relation types whose events go too. `*` means any.
      maxItems: 64
      items: {type: string}

    Error:
      type: object
      additionalProperties: false
      required: [errcode, error]
      properties:
        errcode: {type: string, minLength: 1, example: M_FORBIDDEN}
        error: {type: string, minLength: 1}
        redactd.code: {$ref: "#/components/schemas/Code"}
        retry_after_ms: {$ref: "#/components/schemas/Count"}
        soft_logout: {type: boolean}

    SweepRequest:
      type: object
      additionalProperties: false
      required: [by]
      properties:
        by:
          type: string
          enum: [event, sender, address, sender_or_address, time, relation]
          description: >-
            `time` needs `room_id` and `since`. `relation` needs `room_id`, `event_id` and `rel_types`. Neither is ever global.
            Addresses are for operators.
        scope: {type: string, enum: [room, global], default: room}
        room_id: {$ref: "#/components/schemas/RoomID"}
        event_id:
          description: The event, or a message that names the sender or address. Needs `room_id`, in any scope.
          allOf: [{$ref: "#/components/schemas/EventID"}]
        user_id: {$ref: "#/components/schemas/UserID"}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        reason: {type: string, description: Goes into every redaction. At most 8 KiB.}
        dry_run: {type: boolean, default: false}
        quarantine_media:
          type: boolean
          default: false
          description: For operators, with `homeserver.admin_token`.
        user_ids:
          type: array
          description: With `sender`, in place of `user_id`. Moderators among them are spared.
          maxItems: 5000
          items: {$ref: "#/components/schemas/UserID"}
        user_globs:
          type: array
          description: Like `user_ids`, as patterns such as `@*:spam.example`. One that matches everyone needs `since`, and is never global.
          maxItems: 500
          items: {type: string, minLength: 1}
        except_user_ids: {type: array, description: Senders to leave alone., maxItems: 5000, items: {$ref: "#/components/schemas/UserID"}}
        newcomers: {type: boolean, default: false, description: "With `time`: only senders who provably first joined or knocked since `since`."}
        types: {type: array, description: Only these event types., minItems: 1, maxItems: 64, items: {type: string, minLength: 1}}
        contains: {type: string, minLength: 1, description: "Only events whose text holds this, in any letter case. At most 1,000 bytes."}
        rel_types: {$ref: "#/components/schemas/RelationTypes"}
        with_edits: {type: boolean, default: false, description: "With `event` or `contains`: a selected message's valid edits go too, whenever they were sent."}
        ban:
          type: boolean
          default: false
          description: Ban each selected sender, and withdraw their invites. With `sender`, or with `time` and `newcomers` or `contains`.
        include_moderators:
          type: boolean
          default: false
          description: With a global `sender` and no patterns, for operators or for one's own events. Also takes rooms that the sender moderates.
        previewed_at:
          description: The `created_at` of the dry run that is being confirmed. A remote event that may have arrived later is `uncertain`.
          allOf: [{$ref: "#/components/schemas/Time"}]
        only_user_ids:
          type: array
          description: Whatever else is selected, nothing is done about anyone but these. A dry run's `confirm` sets it.
          minItems: 1
          maxItems: 5000
          items: {$ref: "#/components/schemas/UserID"}
        only_room_ids:
          type: array
          description: The same for the rooms of a global sweep.
          minItems: 1
          maxItems: 5000
          items: {$ref: "#/components/schemas/RoomID"}
        idempotency_key:
          type: string
          description: For a day, the same caller and key give the same sweep. With another body the answer is 409. A dry run ignores it.
          minLength: 1
          maxLength: 255

    Note:
      type: object
      additionalProperties: false
      required: [code, kind, text]
      properties:
        code: {type: string, minLength: 1, description: "A short name for the cause. More may be added, so go by `kind`."}
        kind:
          type: string
          description: >-
            `left`: it should have gone, and has not. `unseen`: it could not be looked at or followed up. `kept`: it stays by rule.
            `unmatched`: a name or pattern selects, or spares, no one. `waiting`: a sweep is held up, or will look again.
            `preview`: a warning, or why there is no `confirm`.
          enum: [left, unseen, kept, unmatched, waiting, preview]
        text: {type: string, minLength: 1, description: "The cause and what to do, in plain words. Only an `unmatched` one names its user, and none the room that it is about."}
        room_id: {$ref: "#/components/schemas/RoomID"}
        user_id: {type: string, minLength: 1, description: "A user ID, or the pattern that the request gave."}
        count: {type: integer, minimum: 1, description: "How many events, bans, rooms or names."}

    Sweep:
      allOf:
        - $ref: "#/components/schemas/SweepFields"
        - required: [id]
          properties:
            dry_run: {enum: [false]}
          not: {anyOf: [{required: [senders]}, {required: [confirm]}]}

    DryRun:
      allOf:
        - $ref: "#/components/schemas/SweepFields"
        - required: [dry_run]
          properties:
            dry_run: {enum: [true]}
            state: {enum: [done]}
            watching: {enum: [false]}
            redacted: {maximum: 0}
            quarantined: {maximum: 0}
          not: {required: [id]}

    SweepFields:
      type: object
      additionalProperties: false
      required:
        [state, entry, by, scope, requester, watching, created_at, matched, redacted, soft_failed, skipped, failed,
         quarantined, rooms]
      properties:
        id: {type: string, minLength: 1}
        state: {$ref: "#/components/schemas/State"}
        entry: {type: string, enum: [msc4194, msc3912, msc4293, api, synapse_admin], description: How it was asked for.}
        by: {type: string, enum: [event, sender, address, sender_or_address, time, relation, stay]}
        scope: {$ref: "#/components/schemas/Scope"}
        requester: {$ref: "#/components/schemas/UserID"}
        room_id: {$ref: "#/components/schemas/RoomID"}
        user_id: {$ref: "#/components/schemas/UserID"}
        event_id: {$ref: "#/components/schemas/EventID"}
        since: {$ref: "#/components/schemas/Time"}
        until:
          description: A sweep by time or address always has one, at the latest when it was accepted.
          allOf: [{$ref: "#/components/schemas/Time"}]
        reason: {type: string}
        dry_run: {type: boolean}
        watching: {type: boolean, description: Events that arrive later are still taken.}
        created_at: {$ref: "#/components/schemas/Time"}
        finished_at: {$ref: "#/components/schemas/Time"}
        error: {type: string, minLength: 1, description: "Why it failed, or while it is running why it is retrying, in plain words."}
        matched: &matched {type: integer, minimum: 0, description: Events to redact. It can grow during the sweep.}
        redacted: &redacted {type: integer, minimum: 0, description: Confirmed redactions.}
        soft_failed: &softFailed
          type: integer
          minimum: 0
          description: The redacted events that were soft-failed; in a dry run, the matched ones.
        skipped: &skipped {type: integer, minimum: 0, description: Events that stay by rule. Not part of `matched`.}
        failed: &failed {type: integer, minimum: 0, description: Matched events that could not be redacted.}
        quarantined: &quarantined {type: integer, minimum: 0, description: Media files quarantined.}
        uncertain: &uncertain
          type: integer
          minimum: 0
          description: Events from other servers that may or may not lie in the range. They stay, and are not part of `matched`.
        banned: &banned {type: integer, minimum: 0, description: "Senders banned; in a dry run, those who would be."}
        bans_refused: &bansRefused {type: integer, minimum: 0, description: Senders who could not be banned. Their events still go.}
        invites_withdrawn: &invitesWithdrawn {type: integer, minimum: 0}
        user_id_count: {type: integer, minimum: 1}
        user_globs: {type: array, items: {type: string}}
        except_user_id_count: {type: integer, minimum: 1}
        newcomers: {type: boolean}
        types: {type: array, items: {type: string}}
        rel_types: {$ref: "#/components/schemas/RelationTypes"}
        with_edits: {type: boolean}
        by_text: {type: boolean, description: "The request had `contains`, which is never shown."}
        ban: {type: boolean}
        include_moderators: {type: boolean}
        unseen:
          type: array
          description: What could not be looked at, where that concerns no one room.
          items: {type: string, minLength: 1}
        notes: {type: array, description: "What stays, was not seen, or matched no one.", items: {$ref: "#/components/schemas/Note"}}
        complete:
          type: boolean
          description: The sweep has ended, and nothing that was asked for is left or unseen. In a dry run, that would be so.
        confirm:
          description: >-
            Dry runs only. The whole request that takes the rooms and senders shown, and no others, for a day. It is absent,
            and a note says why, if there is nothing to take or too much to list.
          allOf: [{$ref: "#/components/schemas/SweepRequest"}]
        unsearched_rooms: {type: integer, minimum: 1, description: Rooms for which a dry run had no time.}
        rooms: {type: array, items: {$ref: "#/components/schemas/SweepRoom"}}
        senders:
          type: array
          description: Dry runs only.
          items:
            type: object
            additionalProperties: false
            required: [user_id, matched]
            properties:
              user_id: {$ref: "#/components/schemas/UserID"}
              matched: *matched
              joined_at:
                description: Their earliest known join.
                allOf: [{$ref: "#/components/schemas/Time"}]
              newcomer: {type: boolean, description: They provably first joined since `since`.}
              sample_event_ids:
                type: array
                description: Newest first. For a sweep of one room.
                maxItems: 3
                items: {$ref: "#/components/schemas/EventID"}

    SweepRoom:
      type: object
      additionalProperties: false
      required: [room_id, matched, redacted, soft_failed, skipped, failed, quarantined]
      properties:
        room_id: {$ref: "#/components/schemas/RoomID"}
        matched: *matched
        redacted: *redacted
        soft_failed: *softFailed
        skipped: *skipped
        failed: *failed
        quarantined: *quarantined
        uncertain: *uncertain
        banned: *banned
        bans_refused: *bansRefused
        invites_withdrawn: *invitesWithdrawn
        uncertain_senders:
          type: array
          description: Whose they are, most first. A sweep of one of them with no range takes theirs.
          items:
            type: object
            additionalProperties: false
            required: [user_id, uncertain]
            properties:
              user_id: {$ref: "#/components/schemas/UserID"}
              uncertain: *uncertain
        skipped_because:
          type: object
          description: "`skipped` by its causes."
          additionalProperties: false
          properties:
            rule: {type: integer, minimum: 1, description: Events of a kind that sweeps leave.}
            moderator: {type: integer, minimum: 1, description: Events of moderators and operators.}
            too_old: {type: integer, minimum: 1, description: Events older than the policy's window.}
            not_own: {type: integer, minimum: 1, description: "Other people's events, where the requester may redact only their own."}
            unreadable: {type: integer, minimum: 1, description: Events whose text `contains` could not read.}
            quoted: {type: integer, minimum: 1, description: Events that hold the text of `contains` only in a quote.}
            earlier_stay: {type: integer, minimum: 1, description: Events from before the stay that a ban ended.}
        reason: {type: string, minLength: 1, description: "Why something was left, in plain words."}
        reason_code:
          type: string
          enum: [no_one_can_act, forbidden, refused, parent_not_redacted, interrupted, uncertain, earlier_stays, ban_refused, error]
        unseen:
          type: array
          description: What could not be looked at, in plain sentences.
          items: {type: string, minLength: 1}

    AuditEntry:
      type: object
      additionalProperties: false
      required: [id, at, entry, requester, outcome]
      properties:
        id: {type: string, minLength: 1}
        at: {$ref: "#/components/schemas/Time"}
        entry: {type: string, enum: [msc4194, msc3912, msc4293, api, redact, synapse_admin]}
        sweep_id: {type: string, minLength: 1}
        requester: {$ref: "#/components/schemas/UserID"}
        actor: {$ref: "#/components/schemas/UserID"}
        room_id: {type: string, minLength: 1, description: "In a refusal, as the caller gave it."}
        event_id: {type: string, minLength: 1, description: "In a refusal, as the caller gave it."}
        sender: {type: string, minLength: 1, description: Whose event it was.}
        redaction_id: {$ref: "#/components/schemas/EventID"}
        reason: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        code: {type: string, minLength: 1, description: "A `redactd.code`, or another short name for the cause."}
        detail: {type: string, minLength: 1, description: The cause in plain words.}

    Activity:
      type: object
      additionalProperties: false
      required: [since, until, bucket_ms, buckets, senders]
      properties:
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        bucket_ms: {type: integer, minimum: 1}
        buckets:
          type: array
          description: Oldest first. `events` includes the soft-failed.
          minItems: 30
          maxItems: 30
          items:
            type: object
            additionalProperties: false
            required: [events, soft_failed]
            properties:
              events: {$ref: "#/components/schemas/Count"}
              soft_failed: {$ref: "#/components/schemas/Count"}
        senders:
          type: array
          description: Busiest first.
          maxItems: 20
          items:
            type: object
            additionalProperties: false
            required: [user_id, room_id, events, soft_failed, moderator]
            properties:
              user_id: {$ref: "#/components/schemas/UserID"}
              room_id: {$ref: "#/components/schemas/RoomID"}
              events: {$ref: "#/components/schemas/Count"}
              soft_failed: {$ref: "#/components/schemas/Count"}
              moderator: {type: boolean}

    RedactedEvents:
      type: object
      additionalProperties: false
      required: [is_more_events, redacted_events]
      properties:
        is_more_events: {type: boolean}
        redacted_events:
          type: object
          additionalProperties: false
          required: [total, soft_failed]
          properties:
            total: {type: integer, minimum: 0, maximum: 1000}
            soft_failed: {type: integer, minimum: 0, maximum: 1000}
        redactd.failed:
          type: integer
          minimum: 1
          description: Events that the homeserver refused for good. Absent when there are none.
        redactd.unseen:
          type: array
          minItems: 1
          description: Which history could not be read, in plain sentences. Absent when all could.
          items: {type: string, minLength: 1}
      not:
        properties:
          is_more_events: {enum: [true]}
          redacted_events:
            properties:
              total: {enum: [0]}
