package registry

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Handler takes the events of one stream.
type Handler struct {
	Stream  record.Key
	Fn      func(f Frame, event storage.Value) (storage.Value, error)
	Options *Options
	Owner   *Owner
}

// AddHandler registers h, unless its stream has a handler.
func (r *Registry) AddHandler(h *Handler) error {
	if r.handlers[h.Stream] != nil {
		return fmt.Errorf("tarn: stream %s has two handlers", h.Stream)
	}
	r.handlers[h.Stream] = h
	return nil
}

// RemoveHandler forgets h, if it is still registered.
func (r *Registry) RemoveHandler(h *Handler) {
	if r.handlers[h.Stream] == h {
		delete(r.handlers, h.Stream)
	}
}

// Handler returns the handler of a stream, if it is in memory.
func (r *Registry) Handler(stream record.Key) *Handler { return r.handlers[stream] }
