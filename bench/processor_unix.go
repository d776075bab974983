//go:build unix

package main

import (
	"runtime"
	"syscall"
)

// processorTime returns the nanoseconds that all threads work during fn, in the kernel too.
func processorTime(fn func()) float64 {
	used := func() float64 {
		var usage syscall.Rusage
		check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return float64(usage.Utime.Nano() + usage.Stime.Nano())
	}
	runtime.GC()
	before := used()
	fn()
	return used() - before
}
