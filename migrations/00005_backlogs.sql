-- +goose Up

-- How far each room's other servers are thought to be behind with what redactd has sent. It changes with every event
-- and is stale within a minute, so it is not worth a write to the log.
CREATE UNLOGGED TABLE backlogs (
    room_id    text PRIMARY KEY,
    estimate   text NOT NULL,
    changed_at bigint NOT NULL
);
CREATE INDEX backlogs_by_age ON backlogs (changed_at);
