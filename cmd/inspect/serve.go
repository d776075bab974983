package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

//go:embed page
var embedded embed.FS

func (a *app) serve() *cobra.Command {
	cmd := &cobra.Command{
		Use: "serve STORE", Short: "Show the graph in a web page",
		Long: `Serve shows the graph, each node's value and its why, and the events, in a page
that needs no network. It keeps a closed store open for reading until it ends.

It listens on loopback. Any other address needs a token, from --token or from
INSPECT_TOKEN; open the page as http://HOST:PORT/?token=TOKEN.`,
		Example: "  inspect serve shop.db\n  inspect serve http://localhost:8080/debug/tarn --listen 127.0.0.1:7000",
	}
	address := cmd.Flags().String("listen", "127.0.0.1:0", "the `address` to listen on; port 0 is any that is free")
	flagged := cmd.Flags().String("token", "", "the `secret` that visitors must show")
	return a.command(cmd, 1, 1, func(ctx context.Context, args []string) error {
		token := cmp.Or(*flagged, a.getenv("INSPECT_TOKEN"))
		host, _, err := net.SplitHostPort(*address)
		switch {
		case err != nil:
			return failf(errInput, "--listen: %v", err)
		case token == "" && !isLoopback(host):
			return failf(errInput, "%s is open to other machines, so it needs a token: set INSPECT_TOKEN, or --token", *address)
		}
		return a.withSource(ctx, args[0], func(s source) error {
			for _, err := range s.Pieces(ctx, "") { // does anything answer there?
				if err != nil {
					return err
				}
				break
			}
			return a.listen(ctx, *address, guard(token, site(s, redact(args[0], args))))
		})
	})
}

func (a *app) listen(ctx context.Context, address string, h http.Handler) error {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler: h, ReadHeaderTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(a.log.Handler(), slog.LevelWarn),
	}
	at := struct {
		URL string `json:"url"`
	}{"http://" + l.Addr().String() + "/"}
	if err := errors.Join(show(a, at, func() { a.say("serving on %s", at.URL) }), a.out.Flush()); err != nil {
		return errors.Join(err, l.Close())
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// guard admits those who show the token or, if there is none, those who ask for
// loopback by name. A foreign page whose name resolves to loopback does not.
func guard(token string, next http.Handler) http.Handler {
	const cookie = "inspect-token"
	want := sha256.Sum256([]byte(token))
	valid := func(shown string) bool {
		got := sha256.Sum256([]byte(shown))
		return subtle.ConstantTimeCompare(got[:], want[:]) == 1
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-store")
		_, password, _ := r.BasicAuth()
		remembered := ""
		if c, err := r.Cookie(cookie); err == nil {
			remembered, _ = url.QueryUnescape(c.Value)
		}
		switch {
		case token == "" && !isLoopback((&url.URL{Host: r.Host}).Hostname()):
			refuse(w, http.StatusForbidden, errors.New("this server answers only to localhost"))
		case token == "" || valid(remembered) || valid(password):
			next.ServeHTTP(w, r)
		case valid(r.URL.Query().Get("token")):
			http.SetCookie(w, &http.Cookie{Name: cookie, Value: url.QueryEscape(token), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
			http.Redirect(w, r, "/", http.StatusSeeOther)
		default:
			refuse(w, http.StatusUnauthorized, errors.New("this server needs its token: add ?token=TOKEN to the address"))
		}
	})
}

func refuse(w http.ResponseWriter, status int, err error) {
	reply(w, status, line[struct{}]{Error: err.Error(), Code: "failed"})
}

func reply[T any](w http.ResponseWriter, status int, v T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // nobody is left to tell
}

func site(s source, name string) http.Handler {
	page, _ := fs.Sub(embedded, "page") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /api/{query}", s)
	mux.HandleFunc("GET /store", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, name) })
	mux.HandleFunc("GET /drawing", func(w http.ResponseWriter, r *http.Request) {
		d, err := drawing(r.Context(), s, r.URL.Query())
		if err != nil {
			refuse(w, http.StatusBadRequest, err)
			return
		}
		reply(w, http.StatusOK, d)
	})
	return mux
}
