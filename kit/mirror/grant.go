package mirror

import "slices"

// A Grant is what one peer may do. The host makes it, having found out for itself
// who the peer is. The zero Grant allows nothing, and no right implies another.
type Grant struct {
	// Read, Write and Send name the nodes that the peer may follow, the cells
	// that it may set, and the streams that it may send events to.
	Read, Write, Send Keys
	// Clearance holds the labels of the data that it may read or overwrite.
	Clearance []string
}

// Keys is a set of keys. An entry "a/*" stands for every key that begins with
// "a/", and "*" for all.
type Keys []string

// Contains reports whether key is in the set.
func (k Keys) Contains(key string) bool {
	return slices.ContainsFunc(covering(key), func(entry string) bool { return slices.Contains(k, entry) })
}

// covering returns the entries that stand for key.
func covering(key string) []string {
	entries := []string{key, "*"}
	for i := range len(key) {
		if key[i] == '/' {
			entries = append(entries, key[:i+1]+"*")
		}
	}
	return entries
}

// clone returns a copy that is the same for grants that differ only in order.
func (g Grant) clone() Grant {
	return Grant{distinct(g.Read), distinct(g.Write), distinct(g.Send), distinct(g.Clearance)}
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
