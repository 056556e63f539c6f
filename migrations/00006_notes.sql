-- +goose Up

-- A report's coded notes. One from an earlier format has only their sentences, in "unseen".
ALTER TABLE sweep_rooms ADD notes jsonb NOT NULL DEFAULT 'null';

ALTER TABLE sweeps
    ADD notes jsonb NOT NULL DEFAULT 'null',
    -- The senders and rooms that the confirmed preview showed. An empty list holds the sweep to nothing in particular.
    ADD only_user_ids text[] NOT NULL DEFAULT '{}',
    ADD only_room_ids text[] NOT NULL DEFAULT '{}';

-- A sweep that has left something unseen looks again by itself, in the rooms that are marked for it.
ALTER TABLE sweeps
    ADD again_at bigint  NOT NULL DEFAULT 0,
    ADD looks    integer NOT NULL DEFAULT 0; -- how many further looks it has been given in a row
ALTER TABLE sweep_rooms ADD again boolean NOT NULL DEFAULT false;
CREATE INDEX sweeps_by_next_look ON sweeps (again_at) WHERE again_at > 0;

ALTER TABLE events
    ADD has_file boolean NOT NULL DEFAULT false,
    ADD quotes   text COLLATE "C" NOT NULL DEFAULT ''; -- the event that a reply repeats
CREATE INDEX events_by_quote ON events (room_id, quotes) WHERE quotes <> '';

-- The homeserver keeps a copy of the mark under the installation's name. One that is higher there shows a restored backup.
ALTER TABLE stream
    ADD installation text   NOT NULL DEFAULT md5(random()::text || clock_timestamp()::text),
    ADD mark         bigint NOT NULL DEFAULT 0,
    ADD restored_at  bigint NOT NULL DEFAULT 0;
