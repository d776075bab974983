package settle

import "github.com/tarn-go/tarn/registry"

// A stop is one node on the path: the nodes that wait for each other, the outermost first.
type stop struct {
	node *registry.Node
	// The depths of the last node, up to this one, that is running its function, and
	// of the last that has Rounds. They are -1 if there is none.
	lastRunning, lastRecursive int
}

func (s *Settler) push(n *registry.Node) {
	depth := len(s.path)
	at := stop{n, -1, -1}
	if depth > 0 {
		at.lastRunning, at.lastRecursive = s.path[depth-1].lastRunning, s.path[depth-1].lastRecursive
	}
	if n.Options.Rounds > 0 {
		at.lastRecursive = depth
	}
	n.Depth, s.path = int32(depth), append(s.path, at)
}

func (s *Settler) pop() {
	last := len(s.path) - 1
	s.path[last].node, s.path = nil, s.path[:last]
}

// Unfinished yields the nodes that are being worked on.
func (s *Settler) Unfinished(yield func(*registry.Node) bool) {
	for _, at := range s.path {
		if at.node.Is(registry.Busy) && !yield(at.node) {
			return
		}
	}
}

// EndPass ends a pass, or a turn that a panic or Goexit has cut short.
func (s *Settler) EndPass() {
	for len(s.heads) > 0 {
		s.dropGuesses(s.takeCycle())
	}
	if s.checked = nil; len(s.path) > 0 || cap(s.path) > 1024 {
		s.path = nil
	}
	s.definitions.EndPass()
	s.runner.EndPass()
}
