-- +goose Up

-- What is proven about when a remote event arrived. All are 0 for a local event, and for one that version 1 indexed,
-- whose "at" may be too late. Reading it again from history fills them in.
ALTER TABLE events
    ADD claimed_at  bigint NOT NULL DEFAULT 0,
    ADD earliest_at bigint NOT NULL DEFAULT 0,
    ADD latest_at   bigint NOT NULL DEFAULT 0,
    ADD depth       bigint NOT NULL DEFAULT 0; -- its depth in the room's graph, once history is known to have no gap down to it
CREATE INDEX events_by_arrival ON events (room_id, latest_at) WHERE latest_at > 0;

-- floor_at was raised by pings, which prove nothing, so witness_at takes its place.
ALTER TABLE stream
    ADD witness_at          bigint NOT NULL DEFAULT 0,  -- the time of the newest local event that was pushed
    ADD newest_at           bigint NOT NULL DEFAULT 0,  -- the same for any event, as it claims
    ADD last_remote_push_at bigint NOT NULL DEFAULT 0,
    ADD late_push_at        bigint NOT NULL DEFAULT 0,  -- when an old event was last pushed,
    ADD late_event_at       bigint NOT NULL DEFAULT 0,  -- and when that was made
    ADD awaited             text   NOT NULL DEFAULT '', -- an event that the homeserver has and has not pushed,
    ADD awaited_at          bigint NOT NULL DEFAULT 0;  -- and since when

-- Version 1 took the end of a page for the start of the room, so its coverage is kept but not checked.
ALTER TABLE coverage
    ADD checked    boolean NOT NULL DEFAULT false,
    ADD tail_depth bigint  NOT NULL DEFAULT 0,
    ADD loose      jsonb   NOT NULL DEFAULT 'null';

ALTER TABLE sweep_rooms
    ADD uncertain         integer NOT NULL DEFAULT 0,
    ADD uncertain_senders jsonb   NOT NULL DEFAULT 'null',
    ADD skipped_because   jsonb   NOT NULL DEFAULT 'null';

ALTER TABLE claims
    ADD failures    integer NOT NULL DEFAULT 0, -- attempts with an unknown effect
    ADD failing_at  bigint  NOT NULL DEFAULT 0, -- when the first of them ended
    ADD given_up_by bigint  NOT NULL DEFAULT 0; -- the sweep that has stopped trying
