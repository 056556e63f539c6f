package plan

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"redactd/redact/internal/refusal"
)

var errSealed = refusal.Forbid("The text to search for cannot be read since the registration's tokens were changed. Start the sweep again")

// Secret keys what is stored of the text that sweeps search for. It must not be in the database.
type Secret string

func (s Secret) sealer() cipher.AEAD {
	key := sha256.Sum256([]byte("redactd text " + s))
	// Neither can fail with a key of this length.
	block, _ := aes.NewCipher(key[:])
	sealer, _ := cipher.NewGCMWithRandomNonce(block)
	return sealer
}

func (s Secret) seal(text string) []byte { return s.sealer().Seal(nil, nil, []byte(text), nil) }

// Unseal returns the text that a stored sweep searches for.
func (s Secret) Unseal(sealed []byte) (string, error) {
	text, err := s.sealer().Open(nil, nil, sealed, nil)
	if err != nil {
		return "", errSealed
	}
	return string(text), nil
}

// digest tells requests apart, and gives no one a way to guess at their text.
func (s Secret) digest(parts ...any) []byte {
	mac := hmac.New(sha256.New, []byte("redactd request "+s))
	_ = json.NewEncoder(mac).Encode(parts) // They are plain values, and a hash takes any write.
	return mac.Sum(nil)
}

// Cause names a request by a hash, as its parts can be of any length.
func Cause(parts ...any) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}
