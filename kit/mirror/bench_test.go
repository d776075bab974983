package mirror

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// crowd connects WebSocket peers over loopback, and calls got for each message.
func crowd(b *testing.B, s *Server, peers int, grant func(peer string) Grant, got func(peer int)) {
	web := httptest.NewServer(s.Handler(func(r *http.Request) (Grant, error) { return grant(r.URL.Path), nil }))
	var links sync.WaitGroup
	b.Cleanup(web.Close)
	b.Cleanup(links.Wait)
	for i := range peers {
		w, err := WebSocket(fmt.Sprint(web.URL, "/", i), nil, nil).dial(b.Context())
		tarntest.Must(b, err)
		links.Go(func() {
			_ = converse(b.Context(), w, configure(nil).hello(s.session), func(l *link) error {
				for {
					if _, err := l.receive(); err != nil {
						return err
					}
					got(i)
				}
			})
		})
	}
}

// BenchmarkDelivery times each change from just before its Update until each of
// 1,000 peers has decoded its delta. The peers run in this process too.
func BenchmarkDelivery(b *testing.B) {
	const peers = 1000
	for _, name := range []string{"one-grant", "own-grants"} {
		grant := func(peer string) Grant {
			if name == "one-grant" {
				return readAll
			}
			return Grant{Read: Keys{"*", peer}}
		}
		b.Run(name, func(b *testing.B) {
			s := openShop(b, openMemory(b))
			var delivered sync.WaitGroup
			arrivals := make([]time.Time, peers)
			delivered.Add(peers)
			crowd(b, s.Server, peers, grant, func(peer int) {
				arrivals[peer] = time.Now()
				delivered.Done()
			})
			delivered.Wait()

			var delays []time.Duration
			var updating time.Duration
			for n := 0; b.Loop(); n++ {
				delivered.Add(peers)
				start := time.Now()
				tarntest.Set(b, s.price, 100+n)
				updating += time.Since(start)
				delivered.Wait()
				for _, at := range arrivals {
					delays = append(delays, at.Sub(start))
				}
			}
			slices.Sort(delays)
			b.ReportMetric(delays[len(delays)/2].Seconds()*1e3, "p50-ms")
			b.ReportMetric(delays[len(delays)*99/100].Seconds()*1e3, "p99-ms")
			b.ReportMetric(updating.Seconds()*1e6/float64(b.N), "update-µs")
		})
	}
}

// BenchmarkUpdate shows what one change costs its writer as more is shared, with
// a peer that follows it all or one that has stalled. Its x-lively is the second
// time over the first.
func BenchmarkUpdate(b *testing.B) {
	for _, nodes := range []int{10, 10_000} {
		var lively float64
		for _, stalled := range []bool{false, true} {
			b.Run(fmt.Sprintf("nodes=%d/stalled=%t", nodes, stalled), func(b *testing.B) {
				db := openMemory(b)
				s, cells := NewServer(db, "cells"), make([]tarn.Cell[int], nodes)
				for i := range cells {
					cells[i] = tarn.NewCell[int](db, fmt.Sprint(i))
					tarntest.Set(b, cells[i], 0)
					Share(s, fmt.Sprint(i), cells[i].Ref)
				}
				joined, join := context.WithCancel(b.Context())
				crowd(b, s, 1, func(string) Grant { return readAll }, func(int) {
					if join(); stalled {
						<-b.Context().Done()
					}
				})
				<-joined.Done()
				for n := 1; b.Loop(); n++ {
					tarntest.Set(b, cells[n%nodes], n)
				}
				if each := b.Elapsed().Seconds() / float64(b.N); !stalled {
					lively = each
				} else if lively > 0 {
					b.ReportMetric(each/lively, "x-lively")
				}
			})
		}
	}
}
