package host

// What an operator captures decides its results as its code does, so it belongs in their
// fingerprint. It goes behind a "<", up to which maintenance compares versions, and its
// option comes last, because a Version replaces all before it.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/nodeopt"
)

// Upkeep returns opts for a node of the kit's own, whose stored results hold only for the
// same parameters.
func Upkeep(opts []tarn.NodeOption, parameters ...string) []tarn.NodeOption {
	suffix := "<" + strings.Join(parameters, " ")
	return qualified(opts, func(fingerprint string) string { return fingerprint + suffix })
}

// Operator returns opts for a node that runs a function of the program, whose stored
// results hold only for the named operator. A Version is left as it is: it stands for
// that function and its use, and has promised that the results outlive an upgrade.
func Operator(opts []tarn.NodeOption, name string) []tarn.NodeOption {
	return qualified(opts, func(fingerprint string) string {
		if strings.HasPrefix(fingerprint, buildid.Versioned("")) {
			return fingerprint
		}
		return fingerprint + "<" + name
	})
}

func qualified(opts []tarn.NodeOption, qualify func(string) string) []tarn.NodeOption {
	return append(slices.Clip(opts), nodeopt.Edit[tarn.NodeOption](func(s *nodeopt.Settings) { s.Fingerprint = qualify(s.Fingerprint) }))
}

// ValueParameter returns a value as a parameter for [Upkeep].
func ValueParameter[T any](x T) string {
	v, _ := codec.Encode(x) // what cannot be stored is never a result, and counts as absent
	digest := v.Digest()
	return fmt.Sprintf("%x", digest[:])
}

// HandleParameter returns a handle as a parameter for [Upkeep]. One of o's own goes by its
// id alone, so that an operator is one definition in all the pieces of a pattern.
func HandleParameter(o tarn.Owner, handle tarn.Addressed) string {
	a, own := handle.Address(), tarn.NewCell[struct{}](o, "").Address()
	if a.Space == own.Space && a.Scope == own.Scope {
		return fmt.Sprintf("%q", a.ID)
	}
	return fmt.Sprintf("%q/%q/%q", a.Space, a.Scope, a.ID)
}
