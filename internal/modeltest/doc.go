// Package modeltest drives random programs through the engine, and compares each
// step with recomputing from scratch. It holds only tests.
package modeltest
