package postgres_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	neturl "net/url"
	"path/filepath"
	"sync"
	"testing"
)

// A proxy stands between clients on loopback and the test's server.
type proxy struct {
	url    string
	socket string

	mu         sync.Mutex
	clients    map[net.Conn]bool
	refusing   bool
	deaf       bool          // notifications are dropped
	muteUnlock bool          // a connection goes silent when its client lets go of locks
	thenRefuse bool          // once a reply is lost
	replies    int           // to commits, yet to be lost
	lost       chan struct{} // gets a token for each that was
}

func newProxy(t testing.TB, url string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	u, err := neturl.Parse(url)
	must(t, err)
	query := u.Query()
	p := &proxy{
		socket:  filepath.Join(query.Get("host"), ".s.PGSQL."+query.Get("port")),
		clients: map[net.Conn]bool{}, lost: make(chan struct{}, 1000),
	}
	query.Del("host")
	query.Del("port")
	u.Host, u.RawQuery = listener.Addr().String(), query.Encode()
	p.url = u.String()

	var relays sync.WaitGroup
	relays.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			relays.Go(func() { p.relay(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		p.refuse(true)
		relays.Wait()
	})
	return p
}

func (p *proxy) locked(fn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	fn()
}

// cut ends every connection.
func (p *proxy) cut() {
	p.locked(func() {
		for client := range p.clients {
			_ = client.Close()
		}
		clear(p.clients)
	})
}

// refuse cuts clients off until it is called with false.
func (p *proxy) refuse(on bool) {
	if p.locked(func() { p.refusing = on }); on {
		p.cut()
	}
}

// loseReplies has the next n commits stored, and their connections cut before they hear so.
func (p *proxy) loseReplies(n int) { p.locked(func() { p.replies += n }) }

func (p *proxy) relay(client net.Conn) {
	var copying sync.WaitGroup
	defer copying.Wait()
	defer func() { _ = client.Close() }()
	var refused bool
	if p.locked(func() { refused, p.clients[client] = p.refusing, true }); refused {
		return
	}
	server, err := net.Dial("unix", p.socket)
	if err != nil {
		return
	}
	copying.Go(func() {
		if !p.forward(server, client) {
			_ = server.Close()
		}
	})
	defer func() { _ = server.Close() }()
	for losing := false; ; {
		message, err := readMessage(server)
		if err != nil {
			return
		}
		var drop bool
		p.locked(func() {
			if message[0] == 'D' && p.replies > 0 && bytes.Contains(message, []byte("\x00\x06stored")) {
				p.replies--
				losing = true
			}
			drop = losing || message[0] == 'A' && p.deaf
		})
		if losing && message[0] == 'Z' { // ready for the next query, so committed
			p.locked(func() { p.refusing = p.refusing || p.thenRefuse })
			p.lost <- struct{}{}
			return
		}
		if !drop {
			_, _ = client.Write(message)
		}
	}
}

// forward copies what a client sends, and reports whether it went silent instead
// of ending.
func (p *proxy) forward(server, client net.Conn) (silent bool) {
	for buf := make([]byte, 32<<10); ; {
		n, err := client.Read(buf)
		p.locked(func() { silent = p.muteUnlock && bytes.Contains(buf[:n], []byte("unlock_all")) })
		if err != nil || silent {
			return silent
		}
		_, _ = server.Write(buf[:n])
	}
}

// readMessage returns a server's next message: its type, length and body.
func readMessage(r io.Reader) ([]byte, error) {
	message := make([]byte, 5)
	if _, err := io.ReadFull(r, message); err != nil {
		return nil, err
	}
	message = append(message, make([]byte, binary.BigEndian.Uint32(message[1:])-4)...)
	_, err := io.ReadFull(r, message[5:])
	return message, err
}
