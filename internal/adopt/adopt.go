// Package adopt lets the codec build lists and maps without copying their
// slices, which in the public API would let a caller change a value.
package adopt

// Func is package storage's adoptSlices, set when that package is initialised.
// It has no type here because naming one would be an import cycle.
var Func any
