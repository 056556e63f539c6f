//go:build compat

package compat

import (
	_ "embed"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

//go:embed testdata/page-faults.js
var pageFaults string

// inspect checks the view on a phone and a desktop, in light and dark. It saves a picture of each
// if REDACTD_TEST_SCREENSHOTS names a folder.
func (b *browser) inspect(view string) {
	b.t.Helper()
	for _, screen := range []struct {
		name    string
		emulate chromedp.Action[chromedp.Void]
	}{
		{"phone", chromedp.EmulateViewport(360, 740, chromedp.EmulateTouch)},
		{"desktop", chromedp.EmulateViewport(1100, 760)},
	} {
		b.do(screen.emulate)
		for _, scheme := range []string{"dark", "light"} {
			name := strings.Join([]string{view, screen.name, scheme}, "-")
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			require.NoError(b.t, err)
			assert.Empty(b.t, mustCall[[]string](b, "() => {"+pageFaults+"return faults; }"), name)

			if folder := os.Getenv("REDACTD_TEST_SCREENSHOTS"); folder != "" {
				picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				require.NoError(b.t, err)
				require.NoError(b.t, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o600))
			}
		}
	}
}

func TestConsoleIsReadableOnAPhoneAndADesktopInLightAndDark(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(s.WithAdminToken())
	remote := s.RemoteUser("spammer")
	remote.Join(s.room)
	s.spammer.Rename(s.room, "Free Crypto Giveaway")
	s.bystander.Send(s.room, "hello")
	spam := s.spammer.Flood(s.room, 12)
	s.SoftFail(s.room, func() { s.moderator.Ban(s.room, remote.ID) }, func() []id.EventID { return remote.Flood(s.room, 4) })
	s.Settle()
	s.Home.RefuseRedaction(t, spam[11])

	b := startBrowser(t)
	b.open(consoleURL(r))
	b.see("User name")
	b.inspect("sign-in")
	b.signIn(s.moderator)
	b.see("Free Crypto Giveaway", "in Lobby", "4 soft-failed")
	b.inspect("home")
	b.preview(messageLink(s.room, spam[0]))
	b.see("13 events to redact")
	b.fill("Reason", "Crypto spam")
	b.inspect("preview")
	b.click("Ban and clean up")
	b.inspect("confirm")

	held := s.Proxy.Inject(testserver.RedactionsOf(spam[0]), testserver.Hang)
	b.click("Ban and redact")
	b.see("Running")
	b.inspect("running")
	held.Remove()
	b.see("some events are left")
	b.inspect("finished")
	b.click("Sweeps")
	b.see("Some left")
	b.inspect("sweeps")
	b.click("Audit log")
	b.click("Filter")
	b.see(spam[0].String())
	b.inspect("audit")
}

func TestConsoleShowsHostileNamesTitlesAndReasonsAsText(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	const (
		name   = `<img src=x onerror="document.title='name'"><u>`
		title  = `</bdi><script>document.title='title'</script><u>`
		reason = `"><svg onload=alert(1)><u> &amp; ${1+1} '; DROP TABLE audit; --`
	)
	reversed, stacked := "\u202Erotaredom", "a"+strings.Repeat("\u0301", 40)
	s.spammer.Rename(s.room, name+reversed+stacked+strings.Repeat("W", 100))
	s.moderator.SetState(s.room, "m.room.name", "", testserver.Object{"name": title + strings.Repeat("W", 180)})
	spam := s.spammer.Flood(s.room, 2)
	s.Settle()
	seeAsText := func(view string, texts ...string) {
		t.Helper()
		b.see(texts...)
		assert.Zero(t, mustCall[int](b, `() => document.querySelectorAll("body :is(u, script, [onerror], [onload])").length`), view)
		assert.NotContains(t, b.text(), "\u202E", view)
		b.inspect("hostile-" + view)
	}

	b.click("1 hour")
	seeAsText("home", name, title, s.spammer.ID.String())
	b.click(s.spammer.ID.String())
	b.fill("Reason", reason+strings.Repeat("W", 300))
	seeAsText("preview", name, title, "3 events to redact")
	b.click("Redact 3 events")
	seeAsText("confirm", title, "Reason: "+reason)
	b.click("Redact now")
	seeAsText("sweep", title, reason, "Finished")
	b.click("Sweeps")
	seeAsText("sweeps", title, reason, "3 events redacted")
	b.click("Audit log")
	seeAsText("audit", title, reason, spam[0].String())

	redaction := s.bystander.AwaitRedacted(s.room, spam...).Redactions()[spam[0]][0]
	assert.Equal(t, reason+strings.Repeat("W", 300), redaction.Get("content.reason").Str)
}

func TestConsolePolicyStopsMarkupInlineStylesOtherOriginsAndFraming(t *testing.T) {
	t.Parallel()
	address := consoleURL(testserver.Shared(t).StartRedactd())
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.NotEqual(t, "/reached", r.URL.Path)
		fmt.Fprintf(w, `<!doctype html><iframe src="%s"></iframe>`, html.EscapeString(address))
	}))
	defer other.Close()

	// This tab is expected to report violations, so it has no watcher.
	ctx, closeTab := chromedp.NewContext(startBrowser(t).ctx)
	defer closeTab()
	messages := chromedp.Console(ctx)
	b := &browser{t: t, ctx: ctx}
	b.open(address)
	_, err := call[chromedp.Void](b, `() => { document.body.innerHTML = "<u>"; }`)
	assert.ErrorContains(t, err, "TrustedHTML")
	assert.Equal(t, "1", mustCall[string](b, `() => { document.body.setAttribute("style", "opacity: 0"); return getComputedStyle(document.body).opacity; }`))
	_, err = call[chromedp.Void](b, `(url) => fetch(url, { mode: "no-cors" })`, other.URL+"/reached")
	assert.ErrorContains(t, err, "Failed to fetch")

	b.open(other.URL)
	defer time.AfterFunc(testserver.Patience, closeTab).Stop()
	for message, err := range messages {
		require.NoError(t, err, "the browser did not refuse the frame")
		if strings.Contains(message.Text, "frame-ancestors") {
			return
		}
	}
	t.Fatal("the browser did not refuse the frame")
}
