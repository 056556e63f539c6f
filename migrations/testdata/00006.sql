-- A database at schema version 6, in the middle of a ban's sweep. Every table has rows.

UPDATE stream SET first_run_at = 1000, head = 67108864, floor_at = 4000, last_push_at = 5000,
    witness_at = 3900, newest_at = 3950, last_remote_push_at = 3500, late_push_at = 4900, late_event_at = 3800, awaited = '$next', awaited_at = 5100;

INSERT INTO events (room_id, event_id, sender, type, state_key, membership, prev_membership, replaces, rel_type, relates_to, redacts,
    soft_failed, redacted, has_text, vouched, rel_complete, source, pos, at, indexed_at, claimed_at, earliest_at, latest_at, depth)
VALUES
    ('!room:home.test', '$join', '@spammer:remote.test', 'm.room.member', '@spammer:remote.test', 'join', 'invite', '$invite', '', '', '',
        false, false, true, true, false, 1, -256, 900, 4100, 900, 800, 2000, 7),
    ('!room:home.test', '$message', '@spammer:remote.test', 'm.room.message', NULL, '', '', '', '', '', '',
        false, true, false, false, false, 2, 16777216, 2000, 2000, 2000, 800, 2000, 8),
    ('!room:home.test', '$ban', '@moderator:home.test', 'm.room.member', '@spammer:remote.test', 'ban', 'join', '$join', '', '', '',
        false, false, true, false, false, 2, 33554432, 3000, 3000, 0, 0, 0, 9),
    ('!room:home.test', '$edit', '@spammer:remote.test', 'm.room.message', NULL, '', '', '', 'm.replace', '$message', '',
        true, false, false, false, true, 2, 50331648, 3500, 3500, 3600, 3000, 3500, 0),
    ('!room:home.test', '$redaction', '@moderator:home.test', 'm.room.redaction', NULL, '', '', '', '', '', '$message',
        false, false, true, false, false, 2, 67108864, 4000, 4000, 0, 0, 0, 0);

INSERT INTO coverage (room_id, sender, viewer, head, head_at, tail, tail_pos, tail_at, unbounded, indexed_at, checked, tail_depth, loose)
VALUES ('!room:home.test', '@spammer:remote.test', '@moderator:home.test', 'head', 4100, 'tail', -256, 2000, '{$join}', 4100, true, 7, '[["$invite"]]');

INSERT INTO sweeps (cause, entry, by, scope, requester, room_id, user_id, event_id, since_at, until_at, rel_types,
    anchor_pos, anchor_at, reason, quarantine, state, error, created_at, finished_at, wakes, run, lease_until, job, waiting, standing)
VALUES ('$ban', 'msc4293', 'stay', 'room', '@moderator:home.test', '!room:home.test', '@spammer:remote.test', '$ban', 0, 0, '{}',
    33554432, 3000, 'spam, l''été 😀', false, 'running', '', 3001, 0, 1, 77, to_timestamp(9), 1, 0, false);

INSERT INTO sweep_rooms (sweep_id, room_id, matched, redacted, soft_failed, skipped, failed, quarantined,
    left_code, left_reason, unseen, ceiling_at, floor_pos, finished, uncertain, uncertain_senders, skipped_because)
VALUES (1, '!room:home.test', 3, 1, 0, 2, 1, 0, 'refused', 'Refused.', '{Unseen.}', 3002, -256, false, 4, '{"@spammer:remote.test": 4}', '{"state": 2}');

INSERT INTO watches (room_id, subject, sweep_id, expires_at)
VALUES ('!room:home.test', '@spammer:remote.test', 1, 9223372036854775807), ('!room:home.test', '$ban', 1, 9223372036854775807);

INSERT INTO claims (room_id, event_id, sweep_id, run, actor, generation, state, changed_at, failures, failing_at, given_up_by, redaction_id)
VALUES ('!room:home.test', '$message', 1, 77, '@moderator:home.test', 0, 'done', 4000, 0, 0, 0, '$redaction'),
    ('!room:home.test', '$edit', 1, 77, '@moderator:home.test', 2, 'pending', 4200, 3, 4150, 1, '');

INSERT INTO audit (at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail)
VALUES (4000, 'msc4293', 1, '@moderator:home.test', '@moderator:home.test', '!room:home.test', '$message', '@spammer:remote.test',
    '$redaction', 'spam', 'redacted', '', '');

INSERT INTO addresses (room_id, event_id, sender, hash, expires_at)
VALUES ('!other:home.test', '$sent', '@bystander:home.test', '\x00ff', 9223372036854775807);

INSERT INTO allowances (requester, purpose, tokens, granted, changed_at) VALUES ('@moderator:home.test', 'others', 7.5, 3, 4000);

INSERT INTO replicas (id, window_size, busy_until) VALUES (5, 12, '9999-01-01');

INSERT INTO answered (cause, at) VALUES ('kick', 2500);

INSERT INTO river_job (kind, args, state, attempt, max_attempts) VALUES ('sweep', '{"id": 1}', 'running', 1, 1500);

INSERT INTO sweep_senders (sweep_id, room_id, user_id, flagged, ban, sending_at) VALUES (1, '!room:home.test', '@spammer:remote.test', true, 'made', 2900);

INSERT INTO backlogs (room_id, estimate, changed_at) VALUES ('!room:home.test', '{"events":60}', 4000);
