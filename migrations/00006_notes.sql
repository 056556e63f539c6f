-- +goose Up

-- A report's coded notes. One from an earlier format has only their sentences, in "unseen".
ALTER TABLE sweep_rooms ADD notes jsonb NOT NULL DEFAULT 'null';

ALTER TABLE sweeps
    ADD notes jsonb NOT NULL DEFAULT 'null',
    -- The senders and rooms that the confirmed preview showed. An empty list holds the sweep to nothing in particular.
    ADD only_user_ids text[] NOT NULL DEFAULT '{}',
    ADD only_room_ids text[] NOT NULL DEFAULT '{}';
