// Package browsertest drives a headless Chromium from the installed binary.
//
// A test that asks for one is skipped if Chromium is not installed, and fails
// instead under CI=true. Ask outside any synctest bubble.
package browsertest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// patience bounds the life of a tab, so that a test which waits in vain fails.
const patience = 3 * time.Minute

// Tab starts a browser that ends with t, and returns the chromedp context of its
// one tab. An exception that the page does not catch fails t.
func Tab(t testing.TB) context.Context {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(binary(t)),
		chromedp.WSURLReadTimeout(time.Minute),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // root cannot start it otherwise
		// With the defaults, these keep the browser from reaching beyond this machine.
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	})
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
	browser, quit := chromedp.NewExecAllocator(ctx, options...)
	tab, closeTab := chromedp.NewContext(browser)
	messages, done := chromedp.Console(tab), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err == nil && m.IsException() {
				t.Errorf("the page threw: %s", m)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		quit()
		cancel()
		<-done
	})
	return tab
}

func binary(t testing.TB) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const missing = "Chromium is not installed: no chromium, chromium-browser or google-chrome in PATH"
	if os.Getenv("CI") == "true" {
		t.Fatal(missing)
	}
	t.Skip(missing)
	return ""
}

// Await ends the test unless a JavaScript expression comes to equal want. It is
// evaluated again whenever the document changes.
func Await(t testing.TB, tab context.Context, expression, want string) { //nolint:revive // t comes first in a test
	t.Helper()
	equal := fmt.Sprintf("(%s) === %q", expression, want)
	if _, err := chromedp.Run(tab, chromedp.Poll[bool](equal, chromedp.WithPollingMutation(), chromedp.WithPollingTimeout(time.Minute))); err != nil {
		got, _ := chromedp.Run(tab, chromedp.Evaluate[string](expression))
		t.Fatalf("%v: the page shows %q, want %q", err, got, want)
	}
}

// Screenshot saves the page as name.png among the test's artifacts, which
// go test -artifacts keeps.
func Screenshot(t testing.TB, tab context.Context, name string) { //nolint:revive // t comes first in a test
	t.Helper()
	png, err := chromedp.Run(tab, chromedp.CaptureScreenshot())
	if err == nil {
		err = os.WriteFile(filepath.Join(t.ArtifactDir(), name+".png"), png, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}
