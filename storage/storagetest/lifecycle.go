package storagetest

import (
	"errors"

	"github.com/tarn-go/tarn/storage"
)

func secondOpenerIsLockedOut(s *subject) {
	s.apply(put("a", "1"))
	for range 2 { // a refused opener must not release the lock
		kv, err := s.open()
		if err == nil {
			s.must("Close", kv.Close())
		}
		if !errors.Is(err, storage.ErrLocked) {
			s.Fatalf("second open: %v, want ErrLocked", err)
		}
		s.compact()
	}
	s.apply(put("b", "2"))
	s.checkAcrossReopen()
}

func useAfterClose(s *subject) {
	s.close()
	_, _, err := s.kv.Get([]byte("a"))
	errs := map[string]error{
		"Get":   err,
		"Scan":  s.kv.Scan(nil, nil, func(_, _ []byte) bool { return true }),
		"Apply": s.kv.Apply([]storage.Write{put("a", "1")}),
	}
	if c, ok := s.kv.(storage.Compacter); ok {
		errs["Compact"] = c.Compact()
	}
	for method, err := range errs {
		if !errors.Is(err, storage.ErrClosed) {
			s.Errorf("%s after Close: %v, want ErrClosed", method, err)
		}
	}
	s.close()
}

func (s *subject) compact() {
	s.Helper()
	if c, ok := s.kv.(storage.Compacter); ok {
		s.must("Compact", c.Compact())
	}
}
