-- +goose Up

ALTER TABLE sweeps
    ADD job      bigint   NOT NULL DEFAULT 0,     -- the last job that was queued for it
    ADD waiting  smallint NOT NULL DEFAULT 0,     -- a ban that has no job yet, as its room has many: 1 goes before 2
    ADD standing boolean  NOT NULL DEFAULT false; -- old enough to expire, but kept by a watch
UPDATE sweeps s SET job = j.id FROM river_job j
WHERE s.state = 'running' AND j.state IN ('available', 'retryable', 'scheduled') AND j.kind = 'sweep' AND (j.args->>'id')::bigint = s.id;

DROP INDEX sweeps_running, sweeps_by_age;
CREATE INDEX sweeps_running ON sweeps (requester, entry) WHERE state = 'running';
CREATE INDEX sweeps_by_age ON sweeps (finished_at) WHERE NOT standing;
CREATE INDEX sweeps_by_lease ON sweeps ((run = 0), lease_until) WHERE state = 'running' AND waiting = 0;
CREATE INDEX sweeps_admitted ON sweeps (room_id) WHERE state = 'running' AND waiting = 0;
CREATE INDEX sweeps_waiting ON sweeps (room_id, waiting, id) WHERE state = 'running' AND waiting > 0;
CREATE INDEX sweeps_by_state ON sweeps (state, id) WHERE state <> 'done';
CREATE INDEX sweep_rooms_by_room ON sweep_rooms (room_id, sweep_id) WHERE matched > 0;

CREATE INDEX audit_by_requester ON audit (requester, id);
CREATE INDEX audit_by_sender ON audit (sender, id);
CREATE INDEX audit_by_event ON audit (event_id, id);
CREATE INDEX audit_by_outcome ON audit (outcome, id) WHERE outcome <> 'redacted';

CREATE INDEX coverage_by_age ON coverage (indexed_at);
CREATE INDEX allowances_by_age ON allowances (changed_at);
CREATE INDEX answered_by_age ON answered (at);

-- A claim with a sweep_id of 0 is a single redaction's. A sweep's claim that is done names its redaction from now on.
ALTER TABLE claims ADD redaction_id text NOT NULL DEFAULT '';

CREATE INDEX audit_by_room_requester ON audit (room_id, requester, id);
CREATE INDEX audit_by_room_outcome ON audit (room_id, outcome, id) WHERE outcome <> 'redacted';
CREATE INDEX audit_by_requester_outcome ON audit (requester, outcome, id) WHERE outcome <> 'redacted';
CREATE INDEX sweeps_by_room_state ON sweeps (room_id, state, id) WHERE state <> 'done';
CREATE INDEX sweeps_by_requester_state ON sweeps (requester, state, id) WHERE state <> 'done';
