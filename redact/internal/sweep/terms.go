package sweep

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

var errSealed = refusal.Forbid("The text to search for cannot be read since the registration's tokens were changed. Start the sweep again")

// isList reports whether a sweep names its senders by a list or by patterns.
func isList(sweep *store.Sweep) bool { return len(sweep.Terms.Users)+len(sweep.Terms.Globs) > 0 }

// namedUsers returns the senders that a sweep names by their IDs.
func namedUsers(sweep *store.Sweep) []id.UserID {
	if sweep.UserID != "" {
		return []id.UserID{sweep.UserID}
	}
	return sweep.Terms.Users
}

// picksPeople reports whether a sweep can take the events of people whom no one has named.
func picksPeople(sweep *store.Sweep) bool {
	return selectorOf(sweep).PicksPeople() || slices.ContainsFunc(sweep.Terms.Globs, rules.MatchesEveryone)
}

// takesSomeKinds reports whether a sweep leaves events of its senders for what they are or say.
func takesSomeKinds(sweep *store.Sweep) bool {
	return len(sweep.Terms.Types) > 0 || sweep.Terms.SealedText != nil
}

// choosesSenders reports whether a sweep has to fix whom it has selected before it acts.
func choosesSenders(sweep *store.Sweep) bool {
	return sweep.Terms.Ban || sweep.Terms.Newcomers || len(sweep.Terms.Globs) > 0
}

// sparesModerator reports whether a sweep is too broad to be trusted with a moderator's events.
func sparesModerator(sweep *store.Sweep, moderator id.UserID) bool {
	if selectorOf(sweep) == rules.ByRelation {
		return entryOf(sweep) == rules.EntryAPI && moderator != sweep.Requester
	}
	return !sweep.Terms.IncludeModerators && (isGlobal(sweep) || isList(sweep) || picksPeople(sweep))
}

func (s Settings) sealer() (cipher.AEAD, error) {
	key := sha256.Sum256([]byte("redactd text " + s.Secret))
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Seal encrypts the text that a sweep searches for, to be stored with it.
func (s Settings) Seal(text string) ([]byte, error) {
	sealer, err := s.sealer()
	if err != nil {
		return nil, err
	}
	return sealer.Seal(nil, nil, []byte(text), nil), nil
}

func (s Settings) unseal(sealed []byte) (string, error) {
	sealer, err := s.sealer()
	if err != nil {
		return "", err
	}
	text, err := sealer.Open(nil, nil, sealed, nil)
	if err != nil {
		return "", errSealed
	}
	return string(text), nil
}
