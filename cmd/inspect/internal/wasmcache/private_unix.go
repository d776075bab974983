//go:build unix

package wasmcache

import (
	"os"
	"strconv"
	"syscall"
)

func init() { _ = os.Setenv("TMPDIR", private(os.TempDir())) }

// private returns a folder in parent that only this user can write, or else a
// path at which no cache can be made.
func private(parent string) string {
	dir := parent + "/tarn-inspect-" + strconv.Itoa(os.Geteuid())
	_ = os.Mkdir(dir, 0o700) // whether it was there or not, it has to pass the check
	info, err := os.Lstat(dir)
	if err != nil || !info.IsDir() || info.Mode().Perm() != 0o700 {
		return os.DevNull
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || int(stat.Uid) != os.Geteuid() {
		return os.DevNull
	}
	return dir
}
