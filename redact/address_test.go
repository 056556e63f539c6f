package redact

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAddressHashIsSharedByOneHostAlone(t *testing.T) {
	for _, tc := range []struct {
		a, b string
		same bool
	}{
		{"203.0.113.9", "203.0.113.9", true},
		{"203.0.113.9", "203.0.113.10", false},
		{"203.0.113.9", "::ffff:203.0.113.9", true},
		{"::ffff:203.0.113.9", "::ffff:203.0.113.10", false},
		{"2001:db8:0:1::1", "2001:db8:0:1:ffff:ffff:ffff:ffff", true},
		{"2001:db8:0:1::1", "2001:db8:0:1::1%eth0", true},
		{"2001:db8:0:0::1", "2001:db8:0:1::1", false},
	} {
		a, b := hashAddress("secret", netip.MustParseAddr(tc.a)), hashAddress("secret", netip.MustParseAddr(tc.b))
		assert.Equal(t, tc.same, bytes.Equal(a, b), "%s and %s", tc.a, tc.b)
	}
}

func TestAddressHashDependsOnTheSecretAndHidesTheAddress(t *testing.T) {
	address := netip.MustParseAddr("203.0.113.9")
	hash := hashAddress("secret", address)
	assert.NotEqual(t, hash, hashAddress("other", address))
	assert.False(t, bytes.Contains(hash, address.AsSlice()))
}
