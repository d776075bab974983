package host

import (
	"sync/atomic"
	"time"

	"github.com/tarn-go/tarn"
)

// A Clock is the wall clock of one engine, for the times that are stored. Unlike timers
// and [time.Since], it may be set back.
type Clock struct{ offset atomic.Int64 }

// ClockOf returns the clock of an engine.
func ClockOf(e *tarn.Engine) *Clock { return Local(e, "", func() *Clock { return new(Clock) }) }

// Now returns the time in UTC, with no monotonic reading.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.offset.Load())).UTC() }

// Step moves the clock by d. It is for tests, since that of testing/synctest only goes forward.
func (c *Clock) Step(d time.Duration) { c.offset.Add(int64(d)) }
