package homeserver

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTraitsAreAskedOnceWithNoToken(t *testing.T) {
	for path, want := range map[string]string{"/_tuwunel/": "tuwunel", "/_conduwuit/": "continuwuity", "/none/": ""} {
		var limited atomic.Bool
		f := newFake(t, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case strings.HasSuffix(r.URL.Path, "/messages"):
				reply(http.StatusOK, `{"start":"9223372036854775807","chunk":[]}`)(w, r)
			case strings.Contains(r.URL.Path, path) && !limited.Swap(true):
				reply(http.StatusTooManyRequests, `{"errcode":"M_LIMIT_EXCEEDED"}`)(w, r)
			case strings.Contains(r.URL.Path, path):
				reply(http.StatusOK, `{"name":"x"}`)(w, r)
			default:
				reply(http.StatusBadGateway, `<html>`)(w, r)
			}
		})
		cutOff, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := f.Traits(cutOff)
		require.Error(t, err)

		traits, err := f.Traits(t.Context())
		require.NoError(t, err)
		assert.Equal(t, want, traits.Name)
		for _, request := range f.take() {
			assert.Empty(t, request.Header.Get("Authorization"))
		}
		_, _ = f.Traits(t.Context())
		assert.Empty(t, f.take())
		page, err := f.As("@a:x").Messages(t.Context(), "!r:x", Walk{Limit: 1})
		require.NoError(t, err)
		assert.Equal(t, want == "", page.Start != "")
	}
}
