package api

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// clientAddress returns the nearest address that no trusted proxy has vouched past. Own says that
// it is the client's own, and not that of a proxy which everyone behind it would share.
func clientAddress(r *http.Request, trusted []netip.Prefix) (address netip.Addr, own bool) {
	isTrusted := func(address netip.Addr) bool {
		return slices.ContainsFunc(trusted, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
	}
	address = parseAddress(r.RemoteAddr)
	forwarded := r.Header.Values("X-Forwarded-For")
	if !isTrusted(address) {
		return address, len(forwarded) == 0 && isPublic(address)
	}
	// A client can write anything to the left of what a trusted proxy appended.
	for _, hop := range slices.Backward(strings.Split(strings.Join(forwarded, ","), ",")) {
		next := parseAddress(strings.TrimSpace(hop))
		if !next.IsValid() {
			break
		}
		if address = next; !isTrusted(address) {
			return address, isPublic(address)
		}
	}
	return address, false
}

// sharedRange is carrier-grade NAT's, which overlay networks use as a private one.
var sharedRange = netip.MustParsePrefix("100.64.0.0/10")

func isPublic(address netip.Addr) bool {
	return address.IsGlobalUnicast() && !address.IsPrivate() && !sharedRange.Contains(address)
}

func parseAddress(text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}
