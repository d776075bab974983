package promstats_test

import (
	"errors"
	"maps"
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/introspection/promstats"
)

func scrape(t *testing.T, db *tarn.Engine) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(promstats.New(db))
	families, err := registry.Gather()
	tarntest.Must(t, err)
	values := make(map[string]float64)
	for _, f := range families {
		values[f.GetName()] = f.Metric[0].GetGauge().GetValue() + f.Metric[0].GetCounter().GetValue()
	}
	return values
}

func TestAScrapeCountsWhatTheEngineDid(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db, refused := s.Open(), errors.New("refused")
		n := tarn.NewCell[int](db, "n")
		half := tarn.Compute(db, "half", func(tx *tarn.Tx) (int, error) {
			if n.Get(tx)%2 != 0 {
				return 0, refused
			}
			return n.Get(tx) / 2, nil
		})
		put := tarn.Handle(db, "put", func(tx *tarn.Tx, v int) (int, error) { n.Set(tx, v); return v, nil })
		for _, v := range []int{2, 4, 5} {
			_, err := put.Call(t.Context(), v)
			tarntest.Must(t, err)
			_, _ = half.Load(t.Context())
		}

		got := scrape(t, db)
		for name, want := range map[string]float64{
			"tarn_up": 1, "tarn_nodes": 1, "tarn_edges": 1, "tarn_runs_total": 3, "tarn_run_failures_total": 1,
			"tarn_events_handled_total": 3, "tarn_events_failed_total": 0,
		} {
			if value, ok := got[name]; !ok || value != want {
				t.Errorf("%s is %v (present: %v), want %v", name, value, ok, want)
			}
		}
		if stats := reflect.TypeFor[introspection.Stats]().NumField(); len(got) != stats+1 {
			t.Errorf("there are %d metrics for %d stats and tarn_up", len(got), stats)
		}
		if problems, err := testutil.CollectAndLint(promstats.New(db)); err != nil || len(problems) > 0 {
			t.Errorf("lint: %v, %v", problems, err)
		}
	}, tarntest.Fake)
}

func TestAStuckOrClosedEngineIsDown(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db, release := s.Open(), make(chan struct{})
		down := map[string]float64{"tarn_up": 0}
		go func() { _ = db.Update(t.Context(), func(*tarn.Tx) error { <-release; return nil }) }()
		synctest.Wait()
		if got := scrape(t, db); !maps.Equal(got, down) {
			t.Errorf("a stuck engine gives %v", got)
		}
		close(release)
		if got := scrape(t, db); got["tarn_up"] != 1 {
			t.Errorf("after the run, it gives %v", got)
		}
		s.Close()
		if got := scrape(t, db); !maps.Equal(got, down) {
			t.Errorf("a closed engine gives %v", got)
		}
	}, tarntest.Memory)
}
