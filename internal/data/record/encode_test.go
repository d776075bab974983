package record

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestAnObservationIsWrittenAsItsTagsDescribe(t *testing.T) {
	for seed := range 300 {
		o := rapid.Make[Observation]().Example(seed)
		if got, want := o.marshal(), must(encoder.Marshal(o)); !bytes.Equal(got, want) {
			t.Fatalf("%+v is written as\n%x, want\n%x", o, got, want)
		}
	}
}
