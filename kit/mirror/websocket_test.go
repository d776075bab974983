package mirror

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/coder/websocket"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func serveShop(t *testing.T) (*shop, string) {
	s := openShop(t, openMemory(t), WithMaxFrame(1000))
	web := httptest.NewServer(s.Handler(func(r *http.Request) (Grant, error) {
		if r.Header.Get("Authorization") != "clerk" {
			return Grant{}, errors.New("a stranger")
		}
		return Grant{Read: Keys{"*"}, Write: Keys{"qty"}}, nil
	}, "app.example"))
	t.Cleanup(web.Close)
	return s, web.URL
}

func TestAClientFollowsAndWritesOverWebSocket(t *testing.T) {
	s, url := serveShop(t)
	c := Connect(openMemory(t), "shop", WebSocket(url, http.Header{"Authorization": {"clerk"}}, nil))
	tarntest.Must(t, Store(t.Context(), c, "qty", 3))
	tarntest.Expect(t, Follow[int](c, "total"), 15)
	tarntest.Set(t, s.price, 6)
	tarntest.Must(t, c.Sync(t.Context()))
	tarntest.Expect(t, Follow[int](c, "total"), 18)
}

func TestStrangersAndOtherOriginsAreRefused(t *testing.T) {
	_, url := serveShop(t)
	for _, c := range []struct {
		user, origin string
		want         int
	}{
		{"clerk", url, http.StatusSwitchingProtocols},
		{"clerk", "https://app.example", http.StatusSwitchingProtocols},
		{"clerk", "https://other.example", http.StatusForbidden},
		{"clerk", "null", http.StatusForbidden},
		{"guest", url, http.StatusUnauthorized},
	} {
		header := http.Header{"Authorization": {c.user}, "Origin": {c.origin}}
		conn, response, err := websocket.Dial(t.Context(), url, &websocket.DialOptions{HTTPHeader: header}) //nolint:bodyclose // Dial closes it
		if err == nil {
			_ = conn.CloseNow()
		}
		if response == nil || response.StatusCode != c.want {
			t.Errorf("%v: %v, want status %d", header, err, c.want)
		}
	}
}

func TestABadMessageClosesTheSocketWithItsReason(t *testing.T) {
	_, url := serveShop(t)
	greeting, err := json.Marshal(configure(nil).hello("shop"))
	tarntest.Must(t, err)
	for _, c := range []struct {
		frames [][]byte
		want   websocket.StatusCode
	}{
		{[][]byte{[]byte("hi")}, websocket.StatusPolicyViolation},
		{[][]byte{[]byte("{}")}, websocket.StatusPolicyViolation},
		{[][]byte{bytes.Repeat([]byte(" "), maxHelloBytes+1)}, websocket.StatusMessageTooBig},
		{[][]byte{greeting, []byte(`{"Delta":{}}`)}, websocket.StatusPolicyViolation},
		{[][]byte{greeting, bytes.Repeat([]byte(" "), 1001)}, websocket.StatusMessageTooBig},
	} {
		options := &websocket.DialOptions{HTTPHeader: http.Header{"Authorization": {"clerk"}}}
		conn, _, err := websocket.Dial(t.Context(), url, options) //nolint:bodyclose // Dial closes it
		tarntest.Must(t, err)
		for _, frame := range c.frames {
			tarntest.Must(t, conn.Write(t.Context(), websocket.MessageText, frame))
		}
		for err == nil {
			_, _, err = conn.Read(t.Context())
		}
		if closed, _ := errors.AsType[websocket.CloseError](err); closed.Code != c.want || closed.Reason == "" {
			t.Errorf("%.20q: %v, want %v", c.frames, err, c.want)
		}
	}
}

func TestMiddlewareWithdrawsAGrantByEndingTheRequest(t *testing.T) {
	s := openShop(t, openMemory(t))
	handler := s.Handler(func(*http.Request) (Grant, error) { return readAll, nil })
	login, logout := context.WithCancel(t.Context())
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler.ServeHTTP(w, r.WithContext(login))
	}))
	defer web.Close()
	c := Connect(openMemory(t), "shop", WebSocket(web.URL, nil, nil))
	defer c.Close()
	tarntest.Must(t, c.Sync(t.Context()))
	logout()
	for connected, err := range c.Connected().Watch(t.Context()) {
		if tarntest.Must(t, err); !connected {
			break
		}
	}
	tarntest.Set(t, s.qty, 3)
	tarntest.Expect(t, Follow[int](c, "total"), 10)
}
