package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"time"

	"github.com/hashicorp/go-memdb"
)

// mapBaseline is a chain with one read and one write of a map for each node.
func mapBaseline(length int) side {
	keys, m := make([]string, length+1), make(map[string]int)
	for i := range keys {
		keys[i] = "n" + strconv.Itoa(i)
	}
	return chain(length).checked("the map", timed(func(step int) {
		m[keys[0]] = step
		for i := 1; i < len(keys); i++ {
			m[keys[i]] = m[keys[i-1]] + 1
		}
	}), func() int { return m[keys[length]] })
}

// memdbChain is a chain with one transaction of go-memdb for each node.
func memdbChain(length int) side {
	type row struct {
		ID string
		N  int
	}
	db := must(memdb.NewMemDB(&memdb.DBSchema{Tables: map[string]*memdb.TableSchema{"rows": {
		Name:    "rows",
		Indexes: map[string]*memdb.IndexSchema{"id": {Name: "id", Unique: true, Indexer: &memdb.StringFieldIndex{Field: "ID"}}},
	}}}))
	keys := make([]string, length+1)
	for i := range keys {
		keys[i] = "n" + strconv.Itoa(i)
	}
	get := func(tx *memdb.Txn, i int) int { return must(tx.First("rows", "id", keys[i])).(*row).N }
	return chain(length).checked("go-memdb", timed(func(step int) {
		for i, key := range keys {
			tx, n := db.Txn(true), step
			if i > 0 {
				n = get(tx, i-1) + 1
			}
			check(tx.Insert("rows", &row{key, n}))
			tx.Commit()
		}
	}), func() int { return get(db.Txn(false), length) })
}

// alien returns a shape as alien-signals runs it in Node, which reads its own
// clock. The side is nil if either is not installed.
func (b *bench) alien(s *shape) (_ side, stop func()) {
	_, missing := os.Stat("alien/node_modules/alien-signals")
	if _, err := exec.LookPath("node"); err != nil || missing != nil {
		return nil, nil
	}
	cmd := exec.CommandContext(b.ctx, "node", "--stack-size=4000", "alien/peer.js")
	cmd.Stderr = os.Stderr
	in, out := must(cmd.StdinPipe()), bufio.NewReader(must(cmd.StdoutPipe()))
	check(cmd.Start())
	check(json.NewEncoder(in).Encode(s))
	answer := 0
	steps := func(steps int) (took time.Duration) {
		must(fmt.Fprintln(in, steps))
		must(fmt.Fscanln(out, &took, &answer))
		return took
	}
	return s.checked("alien-signals", steps, func() int { return answer }), func() { check(in.Close()); check(cmd.Wait()) }
}
