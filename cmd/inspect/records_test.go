package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

func TestRecordsAreReadHoweverTheyWereSaved(t *testing.T) {
	const first, second = `{"id":18446744073709551615,"name":"thé 🍵 \"}]\\"}`, `{"id":-9007199254740993}`
	layouts := map[string]string{
		"lines":  "\n" + first + "\n \n" + second + "\n\n",
		"array":  "[\n" + first + ",\n\n\t" + second + "]",
		"joined": "\n" + first + "\n\n\uFEFF" + second + "\n\x1a",
	}
	encodings := []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM}
	for _, mark := range []bool{false, true} {
		for _, little := range []bool{false, true} {
			policy := map[bool]unicode.BOMPolicy{false: unicode.IgnoreBOM, true: unicode.UseBOM}[mark]
			encodings = append(encodings, unicode.UTF16(unicode.Endianness(little), policy), utf32.UTF32(utf32.Endianness(little), utf32.BOMPolicy(policy)))
		}
	}
	for layout, text := range layouts {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, e := range encodings {
				saved, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", end))
				tarntest.Must(t, err)
				var got strings.Builder
				err = readRecords(iotest.OneByteReader(strings.NewReader(saved)), func(line int, v storage.Value) error {
					b, err := v.MarshalJSON()
					fmt.Fprintf(&got, "%d %s ", line, b)
					return err
				})
				if want := "2 " + first + " 4 " + second + " "; err != nil || got.String() != want {
					t.Errorf("%s with %q in %v: got %s, %v", layout, end, e, &got, err)
				}
			}
		}
	}
}

func TestABadRecordNamesItsLineAndWritesNothing(t *testing.T) {
	const good = "{\"id\": 1}\r\n"
	for text, want := range map[string]string{
		good + `{"id": 2,}`:                        "line 2: JSON allows no comma before }",
		good + `{"id": 2, "n": -Infinity}`:         "line 2: JSON has no NaN or Infinity",
		good + "// a note":                         "line 2: expected a JSON object, found a comment",
		good + "{\"id\": 2,\n\n oops}":             "line 2: the record that starts here is broken on line 4",
		good + `{"id": 2`:                          "line 2: the JSON ends too early",
		good + "{\"id\": \"2}\n" + good:            "line 2: a string is not closed",
		good + "\n7":                               "line 3: expected a JSON object, found '7'",
		good + `{"id": "1"}`:                       `line 2: the key "1" is that of the record on line 1 too`,
		good + `{"id": 1.5}`:                       "line 2: the key \"id\" is 1.5, and must be a string or an integer",
		good + `{"id": null}`:                      "line 2: the key \"id\" is null",
		good + "{\"id\": \"th\xe9\"}":              "line 2: the text is not valid Unicode; save the file as UTF-8",
		good + `{"id": "\ud83c"}`:                  "line 2: ",
		good + `{"id": 18446744073709551616}`:      "line 2: the number 18446744073709551616 does not fit in 64 bits",
		"[" + good + good + "]":                    "line 2: expected a comma or the ]",
		"[" + good + ",]":                          "line 2: JSON allows no comma before ]",
		"[" + good:                                 "line 2: expected a comma or the ] that ends the array, found the end of the file",
		"[" + good + "]\n[]":                       "line 3: expected nothing after the array",
		"id,name\n1,tea":                           "line 1: expected a JSON object",
		"\xff\xfe{\x00\"\x00\x3c\xd8\"\x00}\x00\n": "line 1: ",

		good + `{"id": "` + strings.Repeat("k", 10_000) + `"}`:                                  "line 2: too large",
		good + `{"id": 2, "deep": ` + strings.Repeat("[", 300) + strings.Repeat("]", 300) + "}": "line 2: ",
	} {
		dir := t.TempDir()
		file, store := filepath.Join(dir, "records"), filepath.Join(dir, "store")
		tarntest.Must(t, os.WriteFile(file, []byte(text), 0o600))
		var out strings.Builder
		code := testApp(&out, &out).run(t.Context(), []string{"import", store, "items", file, "--key", "id"})
		if files, _ := os.ReadDir(dir); code != exitUsage || !strings.Contains(out.String(), want) || len(files) != 1 {
			t.Errorf("%.60q gives %d and leaves %d files: %.300s", text, code, len(files), &out)
		}
	}
}

func TestAnImportMayExceedOneTransaction(t *testing.T) {
	slow.Only(t)
	var records strings.Builder
	for i := range 5 {
		fmt.Fprintf(&records, `{"id":%d,"text":"%s"}`+"\n", i, strings.Repeat("x", storage.MaxDocumentBytes-100))
	}
	store := filepath.Join(t.TempDir(), "store")
	var out strings.Builder
	a := testApp(&out, &out)
	a.stdin = strings.NewReader(records.String())
	if code := a.run(t.Context(), []string{"import", store, "items", "-", "--key", "id"}); code != 0 {
		t.Fatal(&out)
	}
	if exported := output(t, "export", store, "items"); exported != records.String() {
		t.Errorf("imported %d bytes, and exported %d others", records.Len(), len(exported))
	}
}
