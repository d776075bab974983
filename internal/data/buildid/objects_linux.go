package buildid

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// executable is still this program after an upgrade replaces the file. But it is
// the loader if that was run by name, and the host of a shared library.
const executable = "/proc/self/exe"

// An object is a file that is mapped into memory.
type object struct {
	path  string
	inode uint64
}

// objectIDs identifies each object that holds Go code.
func objectIDs() ([]string, error) {
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return nil, err
	}
	objects, err := goObjects(string(maps))
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(objects))
	for i, o := range objects {
		if ids[i], err = o.id(); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

func goObjects(maps string) ([]object, error) {
	var objects []object
	for line := range strings.Lines(maps) {
		var (
			start, end, offset uint64
			access, device     string
			o                  object
		)
		if _, err := fmt.Sscanf(line, "%x-%x %s %x %s %d", &start, &end, &access, &offset, &device, &o.inode); err != nil {
			return nil, err
		}
		if i := strings.IndexByte(line, '/'); i >= 0 {
			o.path = strings.TrimSuffix(line[i:], "\n")
		}
		if strings.Contains(access, "x") && !slices.Contains(objects, o) && holdsGo(start, end) {
			objects = append(objects, o)
		}
	}
	return objects, nil
}

// holdsGo reports whether the runtime knows a function between two addresses.
func holdsGo(start, end uint64) bool {
	const step = 4 << 10 // far less than the code of any Go object
	for pc := start; pc < end; pc += step {
		if runtime.FuncForPC(uintptr(pc)) != nil {
			return true
		}
	}
	return false
}

// id fails if the file has been replaced since it was loaded, unless it is the executable.
func (o object) id() (string, error) {
	path := o.path
	// The list of mappings escapes newlines.
	if running, err := os.Readlink(executable); err == nil && strings.ReplaceAll(running, "\n", `\012`) == path {
		path = executable
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close() //nolint:errcheck // only read
	if info, err := f.Stat(); path != executable && (err != nil || !o.is(info)) {
		return "", fmt.Errorf("%s is not the file that was loaded", path)
	}
	return identify(f)
}

// is ignores the device, which some file systems report differently for a mapping.
func (o object) is(info os.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && stat.Ino == o.inode
}
