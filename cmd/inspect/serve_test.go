package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// serving starts inspect serve, and returns the address of its page.
func serving(t *testing.T, args ...string) string {
	t.Helper()
	lines := background(t, append([]string{"serve"}, args...)...)
	lines.Scan()
	address, ok := strings.CutPrefix(lines.Text(), "serving on ")
	if !ok {
		t.Fatalf("serve printed %q", lines.Text())
	}
	return address
}

func fetch(t *testing.T, method, address, host string) (status int, body string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, address, nil)
	tarntest.Must(t, err)
	req.Host, req.Close = host, true
	resp, err := http.DefaultClient.Do(req)
	tarntest.Must(t, err)
	defer func() { _ = resp.Body.Close() }()
	b, err := io.ReadAll(resp.Body)
	tarntest.Must(t, err)
	return resp.StatusCode, string(b)
}

func TestServeAnswersOnLoopbackAndOnlyToItsName(t *testing.T) {
	_, live := liveShop(t)
	page := serving(t, live)
	if !strings.HasPrefix(page, "http://127.0.0.1:") {
		t.Fatalf("it serves on %s", page)
	}
	for host, want := range map[string]int{
		"127.0.0.1:1": 200, "LocalHost": 200, "[::1]:80": 200,
		"shop.example": 403, "localhost.shop.example": 403, "127.0.0.1.shop.example:80": 403, "192.0.2.1": 403,
	} {
		for _, path := range []string{"", "api/get?address=price", "store"} {
			if status, _ := fetch(t, http.MethodGet, page+path, host); status != want {
				t.Errorf("/%s as %s gives %d, want %d", path, host, status, want)
			}
		}
	}
	if status, _ := fetch(t, http.MethodPost, page+"api/get?address=price", ""); status != http.StatusMethodNotAllowed {
		t.Errorf("a POST gives %d", status)
	}
	if status, body := fetch(t, http.MethodGet, page+"api/get?address=salary&clearance=hr", ""); status != http.StatusForbidden {
		t.Errorf("labelled data gives %d %s", status, body)
	}
}

func TestATokenGuardsThePageAndServesAsAPassword(t *testing.T) {
	_, live := liveShop(t)
	page, err := url.Parse(serving(t, live, "--token", "open sesame"))
	tarntest.Must(t, err)
	for _, path := range []string{"", "app.js", "api/summary", "drawing", "store", "?token=", "?token=open"} {
		if status, _ := fetch(t, http.MethodGet, page.String()+path, ""); status != http.StatusUnauthorized {
			t.Errorf("/%s gives %d", path, status)
		}
	}
	page.Path, page.User = "/api", url.UserPassword("", "open sesame")
	if got := output(t, "get", page.String(), "price"); got != "5\n" {
		t.Errorf("with the token, get prints %q", got)
	}
	page.User = url.UserPassword("", "barley")
	if got := output(t, "get", page.String(), "price"); !strings.Contains(got, "needs its token") || strings.Contains(got, "barley") {
		t.Errorf("with another, it prints %q", got)
	}
}

func TestATokenInTheAddressBecomesACookie(t *testing.T) {
	h := guard("a;b", http.NotFoundHandler())
	first := httptest.NewRecorder()
	h.ServeHTTP(first, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://shop.example/?token=a%3Bb", nil))
	cookie, err := http.ParseSetCookie(first.Header().Get("Set-Cookie"))
	if err != nil || !cookie.HttpOnly || first.Header().Get("Location") != "/" {
		t.Fatalf("the answer has %v, %v", first.Header(), err)
	}
	for value, want := range map[string]int{cookie.Value: http.StatusNotFound, "a": http.StatusUnauthorized} {
		next, req := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://shop.example/", nil)
		req.AddCookie(&http.Cookie{Name: cookie.Name, Value: value})
		if h.ServeHTTP(next, req); next.Code != want {
			t.Errorf("the cookie %q gives %d, want %d", value, next.Code, want)
		}
	}
}

func TestAListingThatIsCutShortIsAnError(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/jsonl")
		_, _ = io.WriteString(w, `{"item":{"address":"items/a","value":1}}`+"\n")
	}))
	defer server.Close()
	var out, problems strings.Builder
	code := testApp(&out, &problems).run(t.Context(), []string{"export", server.URL, "items"})
	if code != exitFailure || out.String() != "1\n" || !strings.Contains(problems.String(), "cut short") {
		t.Errorf("export gives %d, %q, %q", code, &out, &problems)
	}
}
