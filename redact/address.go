package redact

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
)

// RecordAddress remembers a keyed hash of the address that an event was just sent from, unless its sender is a moderator.
func (e *Engine) RecordAddress(ctx context.Context, creds homeserver.Credentials, room id.RoomID, event id.EventID) error {
	session, _, err := e.homeserver.Identify(ctx, creds)
	if err != nil || e.policy.IsOperator(session.User) {
		return err
	}
	p, joined, err := e.authority.Power(ctx, session, room)
	if !joined || p.MayRedactOthers(session.User) {
		return err
	}
	return e.store.RecordAddress(ctx, room, event, session.User, hashAddress(e.secret, creds.Address), time.Now().Add(e.config.Addresses.TTL).UnixMilli())
}

// hashAddress takes IPv6 by its /64, within which a host changes address freely.
func hashAddress(secret string, address netip.Addr) []byte {
	if address = address.Unmap().WithZone(""); address.Is6() {
		address = netip.PrefixFrom(address, 64).Masked().Addr()
	}
	mac := hmac.New(sha256.New, []byte("redactd address "+secret))
	mac.Write(address.AsSlice())
	return mac.Sum(nil)
}
