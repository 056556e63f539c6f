package api

import (
	"net/http"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact"
)

const maxMinutes = 24 * 60

type tallyJSON struct {
	Events     int `json:"events"`
	SoftFailed int `json:"soft_failed"`
}

type activeSenderJSON struct {
	UserID id.UserID `json:"user_id"`
	RoomID id.RoomID `json:"room_id"`
	tallyJSON
	Moderator bool `json:"moderator"`
}

func (s *server) activity(r *http.Request, caller *redact.Caller) (any, error) {
	query := readQuery(r)
	minutes := query.number("minutes", 15, 1)
	if minutes > maxMinutes {
		query.fail("minutes must be at most %d", maxMinutes)
	}
	if query.err != nil {
		return nil, query.err
	}
	activity, err := s.Engine.Activity(r.Context(), caller, time.Duration(minutes)*time.Minute)
	if err != nil {
		return nil, err
	}
	buckets := make([]tallyJSON, len(activity.Buckets))
	for i, bucket := range activity.Buckets {
		buckets[i] = tallyJSON(bucket)
	}
	senders := make([]activeSenderJSON, len(activity.Senders))
	for i, sender := range activity.Senders {
		senders[i] = activeSenderJSON{UserID: sender.Sender, RoomID: sender.Room, tallyJSON: tallyJSON(sender.Tally), Moderator: sender.Moderator}
	}
	return map[string]any{"since": activity.Since, "until": activity.Until, "bucket_ms": activity.BucketWidth, "buckets": buckets, "senders": senders}, nil
}

func (s *server) me(_ *http.Request, caller *redact.Caller) (any, error) {
	can := s.Engine.Abilities(caller)
	return map[string]any{"user_id": caller.UserID(), "operator": can.Operator, "addresses": can.Addresses, "quarantine": can.Quarantine}, nil
}
