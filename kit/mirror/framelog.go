package mirror

import "slices"

// A peer that falls further behind than this gets a snapshot instead.
const (
	maxLogFrames = 1024
	maxLogBytes  = 1 << 20
)

// A frameLog holds the latest deltas of a view, until all its peers have them.
type frameLog struct {
	epoch  uint64
	frames [][]byte // the last leads to epoch
	size   int
	grown  chan struct{} // closed by the next add
	image  []byte        // the snapshot at epoch, once a peer has needed it

	readers, current int // current counts those at epoch
}

func (l *frameLog) add(frame []byte) {
	for len(l.frames) == maxLogFrames || len(l.frames) > 0 && l.size+len(frame) > maxLogBytes {
		l.size -= len(l.frames[0])
		l.frames[0], l.frames = nil, l.frames[1:]
	}
	l.frames, l.size = append(l.frames, frame), l.size+len(frame)
	l.epoch, l.current, l.image = l.epoch+1, 0, nil
	close(l.grown)
	l.grown = make(chan struct{})
}

// A reader is one peer's position in the log of its view. Its epoch is 0 at first.
type reader struct {
	view  *view
	epoch uint64
}

// next returns the frames that bring the peer up to date, and a channel that is
// closed when there are more. They are a snapshot if whole is set, or has to be.
func (r *reader) next(whole bool) (frames [][]byte, more <-chan struct{}) {
	r.view.mu.Lock()
	defer r.view.mu.Unlock()
	l := &r.view.log
	behind := l.epoch - r.epoch
	if whole || r.epoch == 0 || behind > uint64(len(l.frames)) {
		if l.image == nil {
			l.image = r.view.snapshot()
		}
		frames = [][]byte{l.image}
	} else {
		frames = slices.Clone(l.frames[uint64(len(l.frames))-behind:])
	}
	if r.epoch == 0 {
		l.readers++
	}
	if r.epoch = l.epoch; behind > 0 {
		l.current++
	}
	if l.current == l.readers {
		l.frames, l.size = nil, 0
	}
	return frames, l.grown
}

func (r *reader) close() {
	r.view.mu.Lock()
	defer r.view.mu.Unlock()
	l := &r.view.log
	if r.epoch != 0 {
		l.readers--
	}
	if r.epoch == l.epoch {
		l.current--
	}
}
