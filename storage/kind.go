package storage

import "strconv"

// A Kind says what a [Value] holds.
type Kind uint8

// The kinds of value. Absent is what a read finds where nothing is stored; it
// is not null.
const (
	KindAbsent Kind = iota
	KindNull
	KindBool
	KindInt
	KindFloat
	KindString
	KindBytes
	KindList
	KindMap
	KindLink
)

var kindNames = [...]string{"absent", "null", "bool", "int", "float", "string", "bytes", "list", "map", "link"}

// String returns the kind's name in lower case.
func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return "Kind(" + strconv.Itoa(int(k)) + ")"
}
