// Package pgtest runs a throwaway PostgreSQL from the installed binaries. It
// listens only on a socket in a directory of its own. Its files are copied from a
// template in tarn-pgtest under [os.UserCacheDir], which may be deleted between runs.
//
// A test that asks for a server is skipped if PostgreSQL is not installed, and
// fails instead under CI=true. Ask outside any synctest bubble.
package pgtest

import (
	"sync"
	"testing"
)

var shared struct {
	sync.Mutex
	server *Server
}

// URL returns the address of an empty store on the server that the tests of
// this binary share. The first call starts it, and TestMain must use [Main].
func URL(t testing.TB) string {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.server == nil {
		shared.server = launch(t, nil)
	}
	return shared.server.URL(t)
}

func stopShared() {
	shared.Lock()
	defer shared.Unlock()
	if shared.server != nil {
		shared.server.remove()
		shared.server = nil
	}
}

// Main runs the tests and then removes the shared server. It suits goleak:
//
//	func TestMain(m *testing.M) { goleak.VerifyTestMain(pgtest.Main{M: m}) }
type Main struct{ M *testing.M }

// Run returns the exit code of the tests.
func (m Main) Run() int {
	defer stopShared()
	return m.M.Run()
}

// Start returns a server that t has to itself, until it ends. Settings have the
// form "fsync=on"; by default nothing is synced.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := launch(t, settings)
	t.Cleanup(s.remove)
	return s
}
