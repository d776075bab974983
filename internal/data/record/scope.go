package record

import (
	"encoding/hex"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// A scope says who owns a document:
//
//	""              the engine
//	"order/17"      the piece 17 of the pattern "order"
//	"order/17~list" what the runs of that piece's node "list" create
//	"$receipts"     the engine's own bookkeeping
//
// Names are quoted, so none can be mistaken for another or for punctuation.
var (
	quoter   = strings.NewReplacer("%", "%25", "/", "%2F", "~", "%7E", "$", "%24")
	unquoter = strings.NewReplacer("%25", "%", "%2F", "/", "%7E", "~", "%24", "$")
)

// The scopes of the engine's own documents.
const (
	ScopeLanes     = "$lanes"     // per space, the bounds of its lane
	ScopeQueue     = "$queue"     // per place in a lane, an event's id
	ScopeReceipts  = "$receipts"  // per event, its payload and then its outcome
	ScopeExpiry    = "$expiry"    // receipts in the order of their handling
	ScopePieces    = "$pieces"    // per piece, its arguments
	ScopeStanding  = "$standing"  // the pieces that load at Resume
	ScopePatterns  = "$patterns"  // per pattern, the fingerprint that decided which those are
	ScopeFollowers = "$followers" // per collection, what follows it
	ScopeErasing   = "$erasing"   // the scopes that are deleted, and not yet empty
)

// CollectionID returns the id of the collection or family with the given
// name. Its members' ids are that, a slash, and their keys.
func CollectionID(name string) string { return quoter.Replace(name) }

// PieceScope returns the scope of a piece.
func PieceScope(pattern, id string) string {
	return quoter.Replace(pattern) + "/" + quoter.Replace(id)
}

// SplitPieceScope is the inverse of [PieceScope].
func SplitPieceScope(scope string) (pattern, id string) {
	pattern, id, _ = strings.Cut(scope, "/")
	return unquoter.Replace(pattern), unquoter.Replace(id)
}

// OwnedSpans returns the spans that hold the documents of a scope, and those of its
// nodes' children at any depth.
func OwnedSpans(space, scope string) [2]Span {
	stem := Key(escape(space) + end + escape(scope))
	return [2]Span{Under(stem + end), Under(stem + "~")}
}

// ErasingKey returns the document that exists while a scope is being erased. It
// holds a link into that scope.
func ErasingKey(space, scope string) Key {
	digest := storage.String(string(NewKey(space, scope, ""))).Digest()
	return NewKey("", ScopeErasing, hex.EncodeToString(digest[:]))
}

// Erasing returns the value of that document.
func Erasing(space, scope string) storage.Value {
	return storage.Link(storage.Address{Space: space, Scope: scope})
}

// PatternSpan returns the span of all that the pieces of a pattern hold.
func PatternSpan(pattern string) Span { return Under(Key(end + escape(PieceScope(pattern, "")))) }

// ScopeSpan returns the span of the documents in one scope.
func ScopeSpan(space, scope string) Span { return Under(NewKey(space, scope, "")) }

// ChildScope returns the scope of what the runs of node k create.
func (k Key) ChildScope() string {
	a := k.Address()
	return a.Scope + "~" + quoter.Replace(a.ID)
}

func (k Key) scope() string {
	_, rest, _ := strings.Cut(string(k), end)
	scope, _, _ := strings.Cut(rest, end)
	return scope
}

// Parent returns the key of the node whose runs own k, if any.
func (k Key) Parent() (Key, bool) {
	if !strings.Contains(k.scope(), "~") {
		return "", false
	}
	a := k.Address()
	i := strings.LastIndexByte(a.Scope, '~')
	return NewKey(a.Space, a.Scope[:i], unquoter.Replace(a.Scope[i+1:])), true
}

// Piece returns the scope of the piece that owns k, or "".
func (k Key) Piece() string {
	scope, _, _ := strings.Cut(k.scope(), "~")
	if !strings.Contains(scope, "/") || !strings.HasPrefix(string(k), end) {
		return ""
	}
	return unescape(scope)
}

// System reports whether k is one of the engine's own documents.
func (k Key) System() bool { return strings.HasPrefix(k.scope(), "$") }
