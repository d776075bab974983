package storagetest

import (
	"bytes"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/tarn-go/tarn/storage"
)

// A store whose Apply waits for the Scan deadlocks here.
func scanIsASnapshot(s *subject) {
	const n = 500
	s.apply(fill(n, []byte("old"))...)
	var old, all int
	s.must("Scan", s.kv.Scan(nil, nil, func(_, value []byte) bool {
		if all++; all == 1 {
			applied := make(chan error)
			go func() { applied <- s.kv.Apply(fill(2*n, make([]byte, 2<<10))) }()
			s.must("Apply", <-applied)
		}
		if string(value) == "old" {
			old++
		}
		return true
	}))
	if old != n || all != n {
		s.Errorf("Scan saw %d entries, %d of them old; want the %d old ones", all, old, n)
	}
}

// Each batch sets every key to its round. Some are too large for an engine's
// usual path.
func readersSeeWholeBatches(s *subject) {
	const n = 200
	s.apply(fill(n, []byte{0})...)
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	for _, read := range []func() bool{
		func() bool { return scanSeesOneRound(s, n) },
		func() bool { return getsNeverGoBack(s, n) },
	} {
		readers.Go(func() {
			for read() && !done.Load() {
				runtime.Gosched()
			}
		})
	}
	for round := byte(1); round <= 20; round++ {
		size := 1
		if round == 10 {
			size = 56 << 10
		}
		s.must("Apply", s.kv.Apply(fill(n, bytes.Repeat([]byte{round}, size))))
	}
}

func scanSeesOneRound(s *subject, n int) bool {
	var rounds []byte
	err := s.kv.Scan(nil, nil, func(_, value []byte) bool {
		rounds = append(rounds, value[0])
		return true
	})
	if err != nil || len(rounds) != n || bytes.Count(rounds, rounds[:1]) != n {
		s.Errorf("Scan saw rounds %v, error %v; want %d of one round", rounds, err, n)
		return false
	}
	return true
}

func getsNeverGoBack(s *subject, n int) bool {
	var round byte
	for _, i := range []int{0, n - 1, 0} {
		value, found, err := s.kv.Get([]byte(numbered(i)))
		if err != nil || !found || value[0] < round {
			s.Errorf("Get(%d) = %v, %t, %v after round %d was seen", i, value[:min(1, len(value))], found, err, round)
			return false
		}
		round = value[0]
	}
	return true
}

func closeBesideReaders(s *subject) {
	s.apply(fill(100, []byte("value"))...)
	var started, readers sync.WaitGroup
	for range 4 {
		started.Add(1)
		readers.Go(func() {
			started.Done()
			var err error
			for err == nil {
				err = s.kv.Scan(nil, nil, func(_, value []byte) bool { return string(value) == "value" })
				runtime.Gosched()
			}
			if !errors.Is(err, storage.ErrClosed) {
				s.Errorf("Scan beside Close: %v, want ErrClosed", err)
			}
		})
	}
	started.Wait()
	s.close()
	readers.Wait()
}
