// Package promstats offers an engine's counters to Prometheus. It stands apart
// so that only a program which wants the client library links it.
//
//	prometheus.MustRegister(promstats.New(db))
//
// For several engines, tell them apart with [prometheus.WrapRegistererWith]. No
// metric names a node or a document.
package promstats

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tarn-go/tarn/introspection"
)

// patience is how long a scrape waits for a run to end. It is half of the time
// that Prometheus allows by default.
const patience = 5 * time.Second

type metric struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value float64
}

func gauge[N int | int64](name, help string, n N) metric {
	return metric{prometheus.NewDesc("tarn_"+name, help, nil, nil), prometheus.GaugeValue, float64(n)}
}

func counter(name, help string, n uint64) metric {
	return metric{prometheus.NewDesc("tarn_"+name+"_total", help, nil, nil), prometheus.CounterValue, float64(n)}
}

func up(n int) metric {
	return gauge("up", "1 if the engine answered, and 0 if it is closed, stopped or stuck in a run.", n)
}

func metrics(s introspection.Stats) []metric {
	return []metric{
		up(1),
		gauge("nodes", "Nodes in memory.", s.Nodes),
		gauge("edges", "Reads of the nodes in memory.", s.Edges),
		gauge("documents", "Documents in memory.", s.Documents),
		gauge("pieces", "Pieces in memory.", s.Pieces),
		gauge("memory_bytes", "The estimate that is held to the memory budget.", s.MemoryBytes),
		gauge("parked_lanes", "Lanes whose first event waits for a gate or a retry.", s.ParkedLanes),
		counter("changes", "Changes to documents.", s.Changes),
		counter("passes", "Passes of the scheduler.", s.Passes),
		counter("runs", "Runs of nodes.", s.Runs),
		counter("run_failures", "Runs that returned an error or panicked.", s.Failures),
		counter("observations_trusted", "Stored results that were taken as they stood.", s.Trusted),
		counter("observations_replayed", "Stored results that were checked read by read.", s.Replayed),
		counter("events_handled", "Events that were handled.", s.EventsHandled),
		counter("events_failed", "Events that failed.", s.EventsFailed),
		counter("batches", "Batches of commits sent to the store.", s.Batches),
		counter("rejections", "Batches that the store rejected.", s.Rejections),
		counter("evictions", "Times that the memory budget was reached.", s.Evictions),
	}
}

type collector struct{ inspector *introspection.Inspector }

// New returns a collector of the [introspection.Stats] of db. If the engine is
// closed, or does not answer within five seconds, a scrape gets only tarn_up 0,
// so that the program's other metrics still arrive.
func New(db introspection.Engine) prometheus.Collector { return collector{introspection.New(db)} }

func (collector) Describe(descs chan<- *prometheus.Desc) {
	for _, m := range metrics(introspection.Stats{}) {
		descs <- m.desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	found := []metric{up(0)}
	if s, err := c.inspector.Stats(ctx); err == nil {
		found = metrics(s)
	}
	for _, m := range found {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value)
	}
}
