// Package crdt offers cells that several stores may edit apart, and that end equal
// once the stores have met.
//
// A [Replica] holds one store's copies. A [Register] keeps the last write, a
// [MultiValue] keeps all the writes that did not know of each other, and a
// [Counter] adds up. Each is read like any other cell, so every store derives its
// own results from them. Package kit/mirror connects the replicas.
package crdt
