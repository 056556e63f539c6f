//go:build compat

package compat

import (
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"

	"redactd/internal/testing/testserver"
)

// places says where each control is on the page, but for those that a late notice brings.
func (b *browser) places() []string {
	b.t.Helper()
	return mustCall[[]string](b, `() => [...document.querySelectorAll("main :is(a, button, input, svg)")]
		.filter((control) => control.checkVisibility() && !control.closest(".notice"))
		.map((control) => { const { x, y } = control.getBoundingClientRect(); return [control.localName, control.matches("svg") ? "" : control.textContent, x, y + scrollY].join(" "); })`)
}

func TestConsoleRaidMovesNoControlWhenANoticeComesLate(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	space := s.moderator.CreateRoomWith(testserver.Object{"name": "Lobby", "creation_content": testserver.Object{"type": "m.space"}}, s.bystander)
	redactd, routes := proxyTo(t, r), http.NewServeMux()
	var gate atomic.Pointer[chan struct{}]
	late := func(next http.Handler) http.HandlerFunc {
		return func(w http.ResponseWriter, request *http.Request) {
			select {
			case <-*gate.Load():
				next.ServeHTTP(w, request)
			case <-request.Context().Done():
			}
		}
	}
	for _, state := range []string{"create", "join_rules", "name"} {
		routes.Handle("GET /_matrix/client/v3/rooms/{room}/state/m.room."+state+"/", late(redactd))
	}
	// The list takes two previews, and the third is the chart's.
	var previews atomic.Int32
	routes.HandleFunc("POST /_redactd/v1/sweeps", func(w http.ResponseWriter, request *http.Request) {
		if previews.Add(1) <= 2 {
			redactd.ServeHTTP(w, request)
			return
		}
		_, _ = io.Copy(io.Discard, request.Body)
		late(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }))(w, request)
	})
	open := make(chan struct{})
	close(open)
	gate.Store(&open)
	address := consoleBehind(t, r, routes)
	b := openConsole(t, address, s.moderator)

	for _, width := range []int64{360, 1100} {
		b.do(chromedp.EmulateViewport(width, 740))
		for room, notice := range map[string]string{s.room.String(): "Anyone can still join", space.String(): "This is a space"} {
			held := make(chan struct{})
			gate.Store(&held)
			previews.Store(0)
			b.open(address + testserver.Path("#/raid?room=%s", room))
			b.see("ticked", "Ban and clean up")
			assert.NotContains(t, b.text(), notice)
			before := b.places()

			close(held)
			b.see(notice, "In Lobby", "status 502")
			assert.Equal(t, before, b.places(), "%s, %d pixels wide", notice, width)
		}
	}
	b.inspect("raid-late")
}
