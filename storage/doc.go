// Package storage holds what tarn shares with the stores beneath it: values and
// their addresses, the limits, and the two seams that a store can fill.
//
// A [KV] is an embedded store that one engine has to itself; packages boltkv,
// badgerkv and pebblekv offer one each. An [Authority] may be shared, and may
// reject a commit.
package storage
