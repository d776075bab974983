package runner

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/registry"
)

// A Handle is the program's hold on a frame. It works only while its function
// is the one that is executing.
type Handle struct{ frame *Frame }

// Attach points h at the frame that a function has been handed.
func Attach(h *Handle, frame registry.Frame) {
	f := frame.(*Frame)
	h.frame, f.handle = f, h
}

// A Holder is a Handle, or a public type that embeds one under an unexported name.
type Holder interface{ held() *Handle }

func (h *Handle) held() *Handle { return h }

// Of returns the frame of a holder, or panics.
func Of(h Holder) *Frame { return FrameOf(h.held()) }

// FrameOf returns the frame of a handle, or panics.
func FrameOf(h *Handle) *Frame {
	if h.frame == nil {
		panic("tarn: Tx used after its function returned, or from inside another node's function")
	}
	return h.frame
}

// A stack holds the frames in progress, the outermost first, and then those to use again.
type stack struct {
	frames []*Frame
	depth  int
	run    graph.RunID
}

func (r *Runner) push(n *registry.Node) *Frame {
	s := &r.stack
	if s.depth == len(s.frames) {
		s.frames = append(s.frames, &Frame{runner: r, below: s.innermost()})
	}
	f := s.frames[s.depth]
	if f.below != nil && f.below.handle != nil {
		f.below.handle.frame = nil
	}
	s.depth, s.run = s.depth+1, s.run.Next()
	f.node, f.run, f.quick, f.returned = n, s.run, n != nil, false
	return f
}

func (s *stack) innermost() *Frame {
	if s.depth == 0 {
		return nil
	}
	return s.frames[s.depth-1]
}

func (r *Runner) pop(f *Frame) {
	if f.handle != nil {
		f.handle.frame, f.handle = nil, nil
	}
	if f.unusual {
		if f.cancel != nil {
			f.cancel()
		}
		f.writes.Discard()
		f.rare, f.unusual = rare{}, false
	}
	f.node, f.labels = nil, nil
	if r.stack.depth--; f.below != nil && f.below.handle != nil {
		f.below.handle.frame = f.below
	}
}
