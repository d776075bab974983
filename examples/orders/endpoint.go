package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/tarn-go/tarn"
)

// An endpoint answers a request with JSON.
type endpoint func(*http.Request) (reply, error)

type reply struct {
	status int
	body   any
}

// A problem is an error with a status.
type problem struct {
	status int
	Text   string `json:"error"`
}

func (p problem) Error() string { return p.Text }

func refuse(status int, format string, args ...any) error {
	return problem{status, fmt.Sprintf(format, args...)}
}

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	answer, err := e(r)
	if err != nil {
		p := problem{http.StatusInternalServerError, err.Error()}
		switch {
		case errors.As(err, &p):
		case errors.Is(err, tarn.ErrNotFound):
			p.status = http.StatusNotFound
		case errors.Is(err, tarn.ErrTooLarge):
			p.status = http.StatusBadRequest
		}
		answer = reply{p.status, p}
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(answer.status)
	fmt.Fprintf(w, "%s\n", marshal(answer.body))
}

func marshal(v any) []byte {
	text, _ := json.Marshal(v) // cannot fail for the shop's types
	return text
}

// decode reads a body that is one JSON object, with no fields but those of T.
func decode[T any](r *http.Request) (zero T, _ error) {
	var v *T
	d := json.NewDecoder(r.Body)
	d.DisallowUnknownFields()
	if err := d.Decode(&v); err != nil {
		return zero, refuse(http.StatusBadRequest, "reading the body as JSON: %v", err)
	}
	if _, err := d.Token(); v == nil || !errors.Is(err, io.EOF) {
		return zero, refuse(http.StatusBadRequest, "the body must be one JSON object")
	}
	return *v, nil
}

// localOnly keeps out the pages of other sites, which a browser on this machine
// could otherwise reach it for: directly, or under a name that they point here.
func localOnly(h http.Handler) http.Handler {
	h = http.NewCrossOriginProtection().Handler(h)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if ip, _ := netip.ParseAddr(host); !ip.IsLoopback() && !strings.EqualFold(host, "localhost") {
			http.Error(w, "the Host must be localhost or a loopback address", http.StatusForbidden)
			return
		}
		h.ServeHTTP(w, r)
	})
}
