package fault

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
)

// A Reporter hands the program the errors that no caller will receive.
type Reporter struct {
	// Wrap names the node in an error.
	Wrap func(node record.Key, err error) error
	// Handle is the program's error handler.
	Handle func(error)
}

// Report hands over the error of a node. The handler has no clearance, so of a
// labelled error it learns only where it arose.
func (r Reporter) Report(node record.Key, err error, labels *label.Set) {
	r.Handle(r.Wrap(node, Conceal(err, labels)))
}

// Conceal returns what may be told of an error without clearance.
func Conceal(err error, labels *label.Set) error {
	if labels == nil {
		return err
	}
	return fmt.Errorf("%w for its error, which is labelled %q", ErrNoClearance, labels.Names())
}
