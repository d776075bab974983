package tarn_test

import (
	"testing"

	"github.com/tarn-go/tarn/internal/testing/scenario"
)

func TestMain(m *testing.M) { scenario.Main(m) }
