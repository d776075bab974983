package registry

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
)

// A Site is a place that nodes read: a document, a path in one, or the stem of
// some ranges. The sites of one document form a tree.
type Site struct {
	Doc     *replica.Doc // nil for a stem
	Writer  *Node        // of a document
	Readers []*Edge
	Room    [1]*Edge // where a lone reader is kept
	Branch  *Branch

	// Stamp is the last run that read here, and at which depths.
	Stamp uint64
	// Plain equals the registry's generation if a read needs only Writer.
	Plain uint32
	// Partial counts the Readers that are not deep.
	Partial int32
	// Muted counts the first Readers, which need not hear of changes.
	Muted int32
	// Missed says that a read failed here for want of a writer.
	Missed bool
}

// A Branch is a site's place in its tree. A document that is only read whole
// has none.
type Branch struct {
	Fields map[string]*Site
	Parent *Site
	Path   []string
	Stem   record.Key
}

// InUse reports whether the site's document has to stay in memory.
func (s *Site) InUse() bool { return s.Writer != nil || s.Read() }

// Read reports whether the site, or one under it, has readers.
func (s *Site) Read() bool {
	return len(s.Readers) > 0 || s.Branch != nil && len(s.Branch.Fields) > 0
}

// Path returns the site's path in its document.
func (s *Site) Path() []string {
	if s.Branch == nil {
		return nil
	}
	return s.Branch.Path
}

// Edges calls yield for each read at or under the site, until it returns false.
func (s *Site) Edges(yield func(*Edge) bool) { s.edges(yield) }

func (s *Site) edges(yield func(*Edge) bool) bool {
	for _, e := range s.Readers {
		if !yield(e) {
			return false
		}
	}
	if s.Branch != nil {
		for _, field := range s.Branch.Fields {
			if !field.edges(yield) {
				return false
			}
		}
	}
	return true
}

// SiteOf returns the site of a document.
func SiteOf(d *replica.Doc) *Site {
	site, ok := d.Index.(*Site)
	if !ok {
		site = &Site{Doc: d}
		d.Index = site
	}
	return site
}

// WriterOf returns the node of this engine that writes d, if d and that node are in memory.
func WriterOf(d *replica.Doc) *Node {
	if d != nil {
		if site, ok := d.Index.(*Site); ok {
			return site.Writer
		}
	}
	return nil
}

// An Edge is one read of one node.
type Edge struct {
	Node  *Node
	Site  *Site
	Root  *Site // the document's site
	Range *Range

	Slot  int32  // in Site.Readers
	Order int32  // in Node.Reads
	Cause uint32 // the run that a change here last called for
	Depth record.Depth
	Back  bool // closes a cycle, so ranks ignore it
}

// Writer returns the other node whose output the edge reads, if any.
func (e *Edge) Writer() *Node {
	if w := e.Root.Writer; w != e.Node {
		return w
	}
	return nil
}

// Key returns the document that the edge reads, or where its range begins.
func (e *Edge) Key() record.Key {
	if e.Range != nil {
		return e.Range.Lo
	}
	return e.Root.Doc.Key
}

// Read returns the edge as an observation has it, without a digest.
func (e *Edge) Read() record.Read {
	read := record.Read{Key: e.Key(), Path: e.Site.Path(), Depth: e.Depth}
	if e.Range != nil {
		read.End = e.Range.Hi
	}
	return read
}

// Counts reports whether the edge is part of its node's read set. While a
// node runs, only what it has read so far is.
func (e *Edge) Counts() bool { return !e.Node.Is(Running) || e.Order < e.Node.Cursor }

// A Range is what a range read covers.
type Range struct {
	record.Span
	// Changed holds the first few members that changed, as causes.
	Changed []record.Key
}
