package api

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var trustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("10.1.0.0/16")}

const trustedPeer = "127.0.0.1:1"

func addressOf(peer string, forwarded ...string) (string, bool) {
	address, own := clientAddress(&http.Request{RemoteAddr: peer, Header: http.Header{"X-Forwarded-For": forwarded}}, trustedProxies)
	return address.String(), own
}

func TestClientAddressIsReadFromTheRightThroughTrustedProxies(t *testing.T) {
	for _, tc := range []struct {
		name, peer string
		forwarded  []string
		want       string
		own        bool
	}{
		{"a public peer", "203.0.113.9:1", nil, "203.0.113.9", true},
		{"a public IPv6 peer", "[2001:db8::1]:1", nil, "2001:db8::1", true},
		{"an untrusted peer that forwards", "203.0.113.9:1", []string{"198.51.100.1"}, "203.0.113.9", false},
		{"an untrusted loopback peer", "[::1]:1", nil, "::1", false},
		{"an untrusted private peer", "192.168.0.2:1", nil, "192.168.0.2", false},
		{"a private peer in IPv6's clothes", "[::ffff:192.168.0.2]:1", nil, "192.168.0.2", false},
		{"a trusted proxy", trustedPeer, []string{"203.0.113.9"}, "203.0.113.9", true},
		{"a trusted proxy in IPv6's clothes", "[::ffff:127.0.0.1]:1", []string{"203.0.113.9"}, "203.0.113.9", true},
		{"a client's own header", trustedPeer, []string{"nonsense, 198.51.100.1, 203.0.113.9"}, "203.0.113.9", true},
		{"two trusted proxies, on two lines", trustedPeer, []string{"198.51.100.1,203.0.113.9", " 10.1.2.3 "}, "203.0.113.9", true},
		{"a hop with a port", trustedPeer, []string{"[2001:db8::1]:443"}, "2001:db8::1", true},
		{"an untrusted private proxy behind a trusted one", trustedPeer, []string{"203.0.113.9, 10.0.0.5"}, "10.0.0.5", false},
		{"a trusted proxy that says nothing", trustedPeer, nil, "127.0.0.1", false},
		{"only trusted proxies", trustedPeer, []string{"10.1.2.3"}, "10.1.2.3", false},
		{"nothing is read past nonsense", trustedPeer, []string{"198.51.100.1, unknown"}, "127.0.0.1", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			address, own := addressOf(tc.peer, tc.forwarded...)
			assert.Equal(t, tc.want, address)
			assert.Equal(t, tc.own, own, "own")
		})
	}
}

func FuzzClientAddress(f *testing.F) {
	for _, seed := range []string{"", ",,", "198.51.100.1", "10.1.2.3, 127.0.0.1", "[fe80::1%a,b]:1", "::ffff:10.1.0.1", "192.168.0.2", "0.0.0.0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, written string) {
		for _, lines := range [][]string{{written + ", 203.0.113.9"}, {written, "203.0.113.9"}} {
			address, own := addressOf(trustedPeer, lines...)
			require.Equal(t, "203.0.113.9", address, "a client chose its address")
			require.True(t, own, "a client hid its address")
		}
		address, own := addressOf("203.0.113.9:1", written)
		require.Equal(t, "203.0.113.9", address, "an untrusted peer was believed")
		require.False(t, own)

		address, own = addressOf(trustedPeer, written)
		parsed := netip.MustParseAddr(address)
		require.False(t, own && (parsed.IsLoopback() || parsed.IsPrivate()), "everyone behind %s would share it", address)
	})
}
