-- +goose Up

-- Columns named "at" or "*_at" hold Unix milliseconds. Leases use the database's clock.

-- One row. Whoever writes to the index locks it, which orders all such writes.
CREATE TABLE stream (
    singleton    boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    first_run_at bigint NOT NULL,
    head         bigint NOT NULL DEFAULT 0, -- the highest position given out
    floor_at     bigint NOT NULL DEFAULT 0, -- whatever is pushed next reached the homeserver after this
    last_push_at bigint NOT NULL DEFAULT 0
);
INSERT INTO stream (first_run_at) VALUES (extract(epoch FROM clock_timestamp()) * 1000);

CREATE TABLE events (
    pos             bigint   NOT NULL,
    at              bigint   NOT NULL,
    indexed_at      bigint   NOT NULL,
    source          smallint NOT NULL, -- 0 looked up, 1 walked, 2 pushed
    soft_failed     boolean  NOT NULL,
    redacted        boolean  NOT NULL,
    has_text        boolean  NOT NULL,
    vouched         boolean  NOT NULL,
    rel_complete    boolean  NOT NULL,
    room_id         text COLLATE "C" NOT NULL,
    event_id        text COLLATE "C" NOT NULL,
    sender          text COLLATE "C" NOT NULL,
    type            text COLLATE "C" NOT NULL,
    state_key       text COLLATE "C",
    membership      text NOT NULL,
    prev_membership text NOT NULL,
    replaces        text NOT NULL,
    rel_type        text NOT NULL,
    relates_to      text COLLATE "C" NOT NULL,
    redacts         text COLLATE "C" NOT NULL,
    PRIMARY KEY (room_id, event_id)
);
CREATE INDEX events_by_sender ON events (sender, room_id, pos) WHERE NOT redacted;
CREATE INDEX events_by_time ON events (room_id, at);
CREATE INDEX events_by_parent ON events (room_id, relates_to) WHERE relates_to <> '';
CREATE INDEX events_by_redacts ON events (room_id, redacts) WHERE redacts <> '';
CREATE INDEX events_by_member ON events (room_id, state_key, pos) WHERE type = 'm.room.member';
CREATE INDEX events_by_age ON events (indexed_at);

-- The stretch of a room's history that one viewer has walked, for one sender or ('') for all.
CREATE TABLE coverage (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    room_id    text NOT NULL,
    sender     text NOT NULL,
    viewer     text NOT NULL,
    head       text NOT NULL,
    head_at    bigint NOT NULL,
    tail       text NOT NULL, -- '' once the start of the room is reached
    tail_pos   bigint NOT NULL,
    tail_at    bigint NOT NULL,
    unbounded  text[] NOT NULL,
    indexed_at bigint NOT NULL,
    UNIQUE (room_id, sender, viewer)
);

CREATE TABLE sweeps (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    cause       text UNIQUE, -- names the ban or request, so that a repeat starts nothing
    entry       text NOT NULL,
    by          text NOT NULL,
    scope       text NOT NULL,
    requester   text NOT NULL,
    room_id     text NOT NULL,
    user_id     text NOT NULL,
    event_id    text NOT NULL,
    since_at    bigint NOT NULL,
    until_at    bigint NOT NULL,
    rel_types   text[] NOT NULL,
    anchor_pos  bigint NOT NULL, -- where a ban stands in the index
    anchor_at   bigint NOT NULL, -- when it was made; for relations, how far back history must be read
    reason      text NOT NULL,
    quarantine  boolean NOT NULL,
    own_only    boolean NOT NULL DEFAULT false, -- the requester has at some point lacked the power over others' events
    state       text NOT NULL DEFAULT 'running',
    error       text NOT NULL DEFAULT '',
    created_at  bigint NOT NULL,
    finished_at bigint NOT NULL DEFAULT 0,
    wakes       bigint NOT NULL DEFAULT 0,
    run         bigint NOT NULL, -- who holds the lease; 0 for no one
    lease_until timestamptz NOT NULL
);
CREATE INDEX sweeps_running ON sweeps (requester) WHERE state = 'running';
CREATE INDEX sweeps_by_requester ON sweeps (requester, id);
CREATE INDEX sweeps_by_room ON sweeps (room_id, id);
CREATE INDEX sweeps_by_age ON sweeps (finished_at);

CREATE TABLE sweep_rooms (
    sweep_id    bigint NOT NULL REFERENCES sweeps ON DELETE CASCADE,
    room_id     text NOT NULL,
    matched     integer NOT NULL DEFAULT 0,
    redacted    integer NOT NULL DEFAULT 0,
    soft_failed integer NOT NULL DEFAULT 0,
    skipped     integer NOT NULL DEFAULT 0,
    failed      integer NOT NULL DEFAULT 0,
    quarantined integer NOT NULL DEFAULT 0,
    left_code   text NOT NULL DEFAULT '',
    left_reason text NOT NULL DEFAULT '',
    unseen      text[] NOT NULL DEFAULT '{}',
    ceiling_at  bigint NOT NULL DEFAULT 0, -- later events are not this sweep's
    floor_pos   bigint NOT NULL DEFAULT 0, -- where a stay begins, once finished
    finished    boolean NOT NULL DEFAULT false,
    PRIMARY KEY (sweep_id, room_id)
);

-- A pushed event that names the subject (a user or an event) wakes the sweep.
CREATE TABLE watches (
    room_id    text COLLATE "C" NOT NULL,
    subject    text COLLATE "C" NOT NULL,
    sweep_id   bigint NOT NULL REFERENCES sweeps ON DELETE CASCADE,
    expires_at bigint NOT NULL,
    PRIMARY KEY (room_id, subject, sweep_id)
);
CREATE INDEX watches_by_sweep ON watches (sweep_id);
CREATE INDEX watches_by_expiry ON watches (expires_at);

CREATE TABLE claims (
    room_id    text COLLATE "C" NOT NULL,
    event_id   text COLLATE "C" NOT NULL,
    sweep_id   bigint NOT NULL,
    run        bigint NOT NULL,
    actor      text NOT NULL,
    generation integer NOT NULL DEFAULT 0,
    state      text NOT NULL, -- pending, done, free or refused
    changed_at bigint NOT NULL,
    PRIMARY KEY (room_id, event_id)
);
CREATE INDEX claims_pending ON claims (room_id) WHERE state = 'pending';
CREATE INDEX claims_by_age ON claims (changed_at);

CREATE TABLE audit (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at           bigint NOT NULL,
    entry        text NOT NULL,
    sweep_id     bigint NOT NULL,
    requester    text NOT NULL,
    actor        text NOT NULL,
    room_id      text NOT NULL,
    event_id     text NOT NULL,
    sender       text NOT NULL,
    redaction_id text NOT NULL,
    reason       text NOT NULL,
    outcome      text NOT NULL,
    code         text NOT NULL,
    detail       text NOT NULL
);
CREATE UNIQUE INDEX audit_once ON audit (redaction_id) WHERE redaction_id <> '';
CREATE INDEX audit_by_room ON audit (room_id, id);
CREATE INDEX audit_by_sweep ON audit (sweep_id, id);
CREATE INDEX audit_by_age ON audit (at);

CREATE TABLE addresses (
    room_id    text COLLATE "C" NOT NULL,
    event_id   text COLLATE "C" NOT NULL,
    sender     text NOT NULL,
    hash       bytea NOT NULL,
    expires_at bigint NOT NULL,
    PRIMARY KEY (room_id, event_id)
);
CREATE INDEX addresses_by_hash ON addresses (hash, room_id);
CREATE INDEX addresses_by_sender ON addresses (sender);
CREATE INDEX addresses_by_expiry ON addresses (expires_at);

-- A requester's token buckets: for their own events, for others', and for refusals in the audit log.
CREATE TABLE allowances (
    requester  text NOT NULL,
    purpose    text NOT NULL,
    tokens     double precision NOT NULL,
    granted    integer NOT NULL,
    changed_at bigint NOT NULL,
    PRIMARY KEY (requester, purpose)
);

-- Replicas that are sending, so that they can share one window.
CREATE TABLE replicas (
    id          bigint PRIMARY KEY,
    window_size integer NOT NULL,
    busy_until  timestamptz NOT NULL
);

-- Flagged bans and kicks that carried a transaction ID, so that a retry does nothing.
CREATE TABLE answered (
    cause text PRIMARY KEY,
    at    bigint NOT NULL
);
