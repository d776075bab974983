//go:build unix

package wasmcache

import (
	"errors"
	"os"
	"testing"
)

func TestOnlyAFolderOfTheUsersOwnIsTrusted(t *testing.T) {
	spoilers := map[string]func(dir string) error{
		"open to all": func(dir string) error { return os.Chmod(dir, 0o777) },
		"a link":      func(dir string) error { return errors.Join(os.Rename(dir, dir+"2"), os.Symlink(dir+"2", dir)) },
	}
	if os.Geteuid() == 0 {
		spoilers["another's"] = func(dir string) error { return os.Chown(dir, 1, 1) }
	}
	for name, spoil := range spoilers {
		parent := t.TempDir()
		dir := private(parent)
		if dir == os.DevNull || private(parent) != dir {
			t.Fatalf("a new folder is %s, and then %s", dir, private(parent))
		}
		if err := spoil(dir); err != nil {
			t.Fatal(err)
		}
		if got := private(parent); got != os.DevNull {
			t.Errorf("%s is used though it is %s", got, name)
		}
	}
}
