-- +goose Up

ALTER TABLE sweeps
    ADD terms      jsonb  NOT NULL DEFAULT '{}',
    ADD user_ids   text[] NOT NULL DEFAULT '{}',
    ADD except_ids text[] NOT NULL DEFAULT '{}',
    ADD unseen     text[] NOT NULL DEFAULT '{}',
    -- The sweep that made this one's ban, and that shows and cancels it. While that runs, this one's "waiting" is 3.
    ADD parent     bigint REFERENCES sweeps ON DELETE SET NULL;
CREATE INDEX sweeps_by_parent ON sweeps (parent) WHERE parent IS NOT NULL;
CREATE INDEX sweeps_running_by_parent ON sweeps (parent) WHERE parent IS NOT NULL AND state = 'running';

-- anchor_at is for bans alone.
UPDATE sweeps SET terms = jsonb_build_object('read_from', anchor_at), anchor_at = 0 WHERE by = 'relation' AND anchor_at <> 0;

ALTER TABLE sweep_rooms
    ADD banned            integer NOT NULL DEFAULT 0,
    ADD bans_refused      integer NOT NULL DEFAULT 0,
    ADD invites_withdrawn integer NOT NULL DEFAULT 0;

-- Whom a sweep has selected in a room, fixed before it does anything there.
CREATE TABLE sweep_senders (
    sweep_id   bigint  NOT NULL REFERENCES sweeps ON DELETE CASCADE,
    room_id    text    NOT NULL,
    user_id    text    NOT NULL,
    flagged    boolean NOT NULL, -- their ban is to carry MSC4293's flag
    ban        text    NOT NULL, -- '', due, sending, made, standing or refused
    sending_at bigint  NOT NULL DEFAULT 0,
    PRIMARY KEY (sweep_id, room_id, user_id)
);
CREATE INDEX sweep_senders_sending ON sweep_senders (room_id, user_id) WHERE ban = 'sending';

ALTER TABLE events
    ADD invite_reason boolean NOT NULL DEFAULT false,
    ADD sent_after    bigint  NOT NULL DEFAULT 0; -- for a remote join that is dated earlier: the time of a local event that it descends from

-- The witness_at of when the pushes last paused. Only across a pause are different rooms' events pushed in order.
ALTER TABLE stream ADD settled_at bigint NOT NULL DEFAULT 0;
