// Package report is what the test programs share.
package report

import (
	"context"
	"fmt"
	"os"

	"github.com/tarn-go/tarn"
)

// Must ends the program if err is not nil.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Open opens the store that the test has named.
func Open() *tarn.Engine { return Must(tarn.Open(os.Getenv("STORE"))) }

// Define defines a node whose value is that of fn. The function that it returns
// prints the value, and whether fn ran, and closes db.
func Define(db *tarn.Engine, fn func() string) (finish func()) {
	how := "resumed"
	node := tarn.Compute(db, "answer", func(*tarn.Tx) (string, error) {
		how = "computed"
		return fn(), nil
	})
	return func() {
		answer := Must(node.Load(context.Background()))
		fmt.Println(how, answer)
		Must(0, db.Close())
	}
}
