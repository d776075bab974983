package crashtest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
)

const accountCount = 10

func account(i int) string { return fmt.Sprintf("a%02d", i) }

// A model is the source data of the bank. It depends on the number of steps
// alone, so a step that is lost, repeated or torn shows in a comparison.
type model struct {
	step     int
	accounts map[string]int // they add up to zero
	rate     int
	mode     bool
	pointer  string // the id of an account, or of its worth
	funds    map[string]fund
	retired  string // a fund that has left the roster, and is deleted before the next step
}

type fund struct {
	Account  string
	Standing bool
	bonus    int
}

func modelAt(step int) model {
	m := model{accounts: map[string]int{}, funds: map[string]fund{}}
	for m.step < step {
		m = m.next()
	}
	return m
}

func (m model) next() model {
	m.step++
	m.accounts, m.funds, m.retired = maps.Clone(m.accounts), maps.Clone(m.funds), ""
	r := rand.New(rand.NewPCG(uint64(m.step), 0))
	from, to := account(r.IntN(accountCount)), account(r.IntN(accountCount))
	funds := slices.Sorted(maps.Keys(m.funds))
	switch kind := r.IntN(12); {
	case kind == 0 && from != to:
		m.accounts[to] += m.accounts[from]
		delete(m.accounts, from)
	case kind == 1 || m.rate == 0:
		m.rate = 1 + r.IntN(3)
	case kind == 2:
		m.mode = !m.mode
	case kind == 3:
		m.pointer = []string{"accounts/", "worth/"}[r.IntN(2)] + to
	case kind == 4 && len(funds) < 4:
		m.funds[strconv.Itoa(m.step)] = fund{to, r.IntN(3) == 0, 1}
	case kind == 4:
		m.retired = funds[r.IntN(len(funds))]
		delete(m.funds, m.retired)
	case kind == 5 && len(funds) > 0:
		id := funds[r.IntN(len(funds))]
		f := m.funds[id]
		f.bonus++
		m.funds[id] = f
	default:
		amount := 1 + r.IntN(50)
		m.accounts[from] -= amount
		m.accounts[to] += amount
	}
	return m
}

// A build is the versions of the bank's code. Each is also a factor in results.
type build struct{ Engine, Worth, Fund int }

// recompute returns every derived value, worked out without the engine.
func (m model) recompute(b build) map[string]int {
	want := map[string]int{"total": 0, "count": len(m.accounts), "middle": 0, "first": 0, "credit": 0, "mirrored": 0, "funded": 0}
	running, highest := 0, 0
	for i := range accountCount {
		balance := m.accounts[account(i)]
		want["accounts/"+account(i)] = balance
		want["worth/"+account(i)] = balance * m.rate * b.Worth
		running += (i + 1) * want["worth/"+account(i)]
		want["running/"+strconv.Itoa(i)] = running
		highest = max(highest, balance)
		want["credit"] += max(balance, 0) * b.Engine
		if i >= 3 && i < 7 {
			want["middle"] += balance * b.Engine
		}
		if i < 3 {
			want["mirrored"] += balance
		}
		if want["first"] == 0 {
			want["first"] = max(balance, 0)
		}
	}
	for id, f := range m.funds {
		want["fund/"+id] = want["worth/"+f.Account] + f.bonus*b.Fund
		want["funded"] += want["fund/"+id]
	}
	want["highest"], want["ceiling"], want["pointed"] = highest, highest+b.Engine, want[m.pointer]
	want["branch"], want["parent"] = want["ceiling"], m.rate+want["middle"]
	if m.mode {
		want["branch"], want["parent"] = want["pointed"], m.rate
	}
	if want["guarded"] = want["worth/a05"]; want["guarded"] < 0 {
		want["guarded"] = -1
	}
	return want
}

// A trail is what handling events leaves: the last one, and a hash of them all
// in order.
type trail struct{ Last, Hash int }

func (t trail) after(event int) trail { return trail{event, (t.Hash*31 + event) % 1_000_003} }

// refused reports whether the handler fails an event, after it has written.
func refused(event int) bool { return event%7 == 0 }

func trailAt(event int) (t trail) {
	for i := 1; i <= event; i++ {
		if !refused(i) {
			t = t.after(i)
		}
	}
	return t
}
