//go:build !unix

package main

// processorTime makes do with the clock.
func processorTime(fn func()) float64 { return stopwatch(fn) }
