package settle

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/registry"
)

// What one round spends on a cycle.
const (
	maxIterations = 10
	maxRuns       = 5 // of any one node
)

// An episode lasts from when a cycle first fails to converge until it does.
type episode struct {
	nodes   []*registry.Node
	strikes int
	round   uint64 // of the last strike
}

// giveUp leaves n invalid behind a backoff, and reports a new episode.
func (s *Settler) giveUp(n *registry.Node) {
	cycle := graph.Cycle(n)
	err := notSettling(cycle)
	i := slices.IndexFunc(s.episodes, func(e *episode) bool {
		return slices.ContainsFunc(cycle, func(m *registry.Node) bool {
			_, found := slices.BinarySearchFunc(e.nodes, m, graph.BySeq)
			return found
		})
	})
	fresh := i < 0
	if fresh {
		i, s.episodes = len(s.episodes), append(s.episodes, new(episode))
	}
	e := s.episodes[i]
	if e.nodes = cycle; e.round != s.round {
		e.round = s.round
		e.strikes++
	}
	gates.BackOff(n, e.strikes)
	n.Gate.Unsettled, s.unsettled = err, err
	n.RoundRuns = maxRuns
	if s.park(n); fresh {
		s.reporter.Report(n.Key, err, nil)
	}
}

func notSettling(cycle []*registry.Node) error {
	const shown = 8
	var names []string
	for _, n := range cycle[:min(len(cycle), shown)] {
		names = append(names, n.Key.String())
	}
	if len(cycle) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(cycle)-shown))
	}
	return fmt.Errorf("%w: the cycle of %s", fault.ErrNotSettling, strings.Join(names, ", "))
}

// cycleBehind returns the error of a cycle that has been given up on, at n or upstream.
// The effect is then run again once that cycle has converged.
func (s *Settler) cycleBehind(n, effect *registry.Node) error {
	seen := map[*registry.Node]bool{n: true}
	for stale := []*registry.Node{n}; len(stale) > 0 && len(s.episodes) > 0; stale = stale[1:] {
		if g := stale[0].Gate; g != nil && g.Unsettled != nil {
			if !slices.Contains(s.told, effect) {
				s.told = append(s.told, effect)
			}
			return g.Unsettled
		}
		for _, e := range stale[0].Reads {
			if w := e.Writer(); w != nil && w.Is(registry.Stale) && !seen[w] {
				seen[w], stale = true, append(stale, w)
			}
		}
	}
	return nil
}

// endEpisodes forgets the cycles that have converged.
func (s *Settler) endEpisodes() {
	if len(s.episodes) == 0 {
		return
	}
	before := len(s.episodes)
	s.episodes = slices.DeleteFunc(s.episodes, func(e *episode) bool {
		return !slices.ContainsFunc(e.nodes, func(n *registry.Node) bool {
			return n.Gate != nil && n.Gate.Unsettled != nil && n.Is(registry.Stale) && !n.Is(registry.Removed)
		})
	})
	// A cycle may end on the value of its last step, which is no change.
	s.told = slices.DeleteFunc(s.told, func(effect *registry.Node) bool {
		waiting := effect.Is(registry.Stale) && !effect.Is(registry.Removed)
		if waiting && len(s.episodes) < before {
			s.agenda.Invalidate(effect)
			return true
		}
		return !waiting
	})
}
