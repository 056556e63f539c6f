//go:build compat

package compat

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// browser is a tab of headless Chromium, driven by what a person sees. Its test fails if the page
// throws or breaks its security policy.
type browser struct {
	t      *testing.T
	ctx    context.Context
	clicks int
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testserver.Program(t, "chromium", "chromium-browser")),
		chromedp.WindowSize(1100, 800),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("lang", "en-US"),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	})
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	return newTab(t, allocator)
}

func newTab(t *testing.T, parent context.Context) *browser {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(parent)
	messages := chromedp.Console(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Type == chromedp.ConsoleError && message.Source != "network" {
				t.Errorf("the browser reported: %s", message)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		watcher.Wait()
	})
	return &browser{t: t, ctx: ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testserver.Patience)
	defer cancel()
	require.NoError(b.t, chromedp.Do(ctx, steps...))
}

// call runs a JavaScript function in the page and awaits its result.
func call[T any](b *browser, function string, args ...any) (T, error) {
	encoded, err := json.Marshal(append([]any{}, args...))
	require.NoError(b.t, err)
	ctx, cancel := context.WithTimeout(b.ctx, testserver.Patience)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[T](fmt.Sprintf("(%s)(...%s)", function, encoded), chromedp.EvalAwaitPromise))
}

func mustCall[T any](b *browser, function string, args ...any) T {
	b.t.Helper()
	result, err := call[T](b, function, args...)
	require.NoError(b.t, err)
	return result
}

// await repeats a call until it stops throwing.
func await[T any](b *browser, function string, args ...any) (result T) {
	b.t.Helper()
	testserver.Until(b.t, func() (err error) {
		if result, err = call[T](b, function, args...); err != nil {
			page, _ := call[string](b, pageText)
			return fmt.Errorf("%w\nthe page says: %s", err, page)
		}
		return nil
	})
	return result
}

const pageText = `() => document.body.innerText.replace(/\s+/g, " ")`

// findControl finds what a person would take a label to mean. An open dialog hides the rest.
const findControl = `(label) => {
	const controls = [...(document.querySelector("dialog[open]") ?? document).querySelectorAll("a, button, label, summary")]
		.filter((control) => control.checkVisibility());
	const found = controls.find((control) => control.innerText.trim() === label) ?? controls.find((control) => control.innerText.includes(label));
	if (!found) throw new Error("no control says " + label);
	return found;
}`

func (b *browser) open(address string) {
	b.t.Helper()
	// Navigate waits for a load, which a change of the fragment alone does not cause.
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(address))
}

func (b *browser) text() string {
	b.t.Helper()
	return mustCall[string](b, pageText)
}

// see waits until the page shows all the phrases at once.
func (b *browser) see(phrases ...string) {
	b.t.Helper()
	await[chromedp.Void](b, `(phrases) => {
		const text = (`+pageText+`)();
		for (const phrase of phrases) if (!text.includes(phrase)) throw new Error("the page does not say " + phrase);
	}`, phrases)
}

// click clicks with the mouse, once the control is there and nothing covers it. If the page moves between the aim and the
// press, that press is kept from whatever it hit, and the control is aimed at again.
func (b *browser) click(label string) {
	b.t.Helper()
	testserver.Until(b.t, func() error {
		at := await[[2]float64](b, aim, label)
		b.do(chromedp.MouseClickXY(at[0], at[1]))
		// A click that has left the page has no one to ask.
		if missed, _ := call[bool](b, `() => window.hasMissed?.() ?? false`); missed {
			return fmt.Errorf("%s moved away from under the click", label)
		}
		return nil
	})
	b.clicks++
}

const aim = `async (label) => {
	const control = (` + findControl + `)(label);
	control.scrollIntoView({ block: "center" });
	const middle = () => { const box = control.getClientRects()[0]; return [box.x + box.width / 2, box.y + box.height / 2]; };
	const before = middle();
	await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
	if (String(middle()) !== String(before) || !control.contains(document.elementFromPoint(...before))) throw new Error(label + " is covered or moving");

	const guard = new AbortController();
	let missed = false, hit = false;
	for (const type of ["pointerdown", "mousedown", "pointerup", "mouseup", "click"]) {
		addEventListener(type, (event) => {
			missed ||= !control.contains(event.target);
			if (missed) {
				event.preventDefault();
				event.stopImmediatePropagation();
			} else if (type === "click") {
				hit = true;
				guard.abort();
			}
		}, { capture: true, signal: guard.signal });
	}
	window.hasMissed = () => {
		guard.abort();
		return missed || (!hit && !control.isConnected);
	};
	return before;
}`

// fill replaces the text of a labelled field.
func (b *browser) fill(label, text string) {
	b.t.Helper()
	await[chromedp.Void](b, `(label) => { const { control } = (`+findControl+`)(label); control.focus(); control.select(); }`, label)
	b.paste(text)
}

// pick sets a list or a date, whose pickers are the browser's own.
func (b *browser) pick(label, value string) {
	b.t.Helper()
	await[chromedp.Void](b, `(label, value) => {
		const { control } = (`+findControl+`)(label);
		control.value = value;
		control.dispatchEvent(new Event("change", { bubbles: true }));
	}`, label, value)
}

// paste puts text wherever the focus is.
func (b *browser) paste(text string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: text})
	require.NoError(b.t, err)
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// focused returns the label of the control that has the focus.
func (b *browser) focused() string {
	b.t.Helper()
	return mustCall[string](b, `() => {
		const active = document.activeElement;
		return active === document.body ? "" : (active.labels?.[0] ?? active).innerText;
	}`)
}

// tabTo presses Tab until the control with the label has the focus.
func (b *browser) tabTo(label string) {
	b.t.Helper()
	await[chromedp.Void](b, `(label) => void (`+findControl+`)(label)`, label)
	for range 20 {
		if strings.Contains(b.focused(), label) {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("Tab never reaches %q", label)
}
