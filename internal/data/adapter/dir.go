package adapter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// A Dir is the locked directory of a log-structured engine.
//
// Beside the engine's files it holds a witness: a file whose name says whose
// store this is, and whose content is the number of the last commit. Such an
// engine takes a damaged or shortened log for one that a crash cut off, and
// comes back in an older state without a word; the witness contradicts it.
// It is written after the commit is durable and synced only on Close, so a
// power cut can leave it behind but never ahead.
//
// Until the engine has finished creating its files, the witness has a
// provisional name.
type Dir struct {
	fs      FS
	witness string
	unlock  func() error
	file    File // the witness, once writing has begun

	// New is set if the store has yet to be created, in whole or in part.
	New bool
	// Witnessed is a commit that the store is known to have made.
	Witnessed uint64
	// Access is what the engine's new files are to have: that of the witness,
	// which in a new store is private to the directory's owner.
	Access Access
}

const (
	witnessPrefix = "TARN-"
	provisional   = ".creating"
	witnessFormat = 1
	witnessSize   = 16 // format:4 commit:8 checksum:4
)

// WitnessOf returns the engine whose store a file of the given name marks.
func WitnessOf(name string) (engine string, ok bool) {
	return strings.CutPrefix(strings.TrimSuffix(name, provisional), witnessPrefix)
}

// OpenDir locks the engine's store at path. Unless readOnly is set, it claims
// a missing or empty directory for a new one.
func OpenDir(fsys FS, path, engine string, readOnly bool) (*Dir, error) {
	if !readOnly {
		if err := MakeDir(fsys, path); err != nil {
			return nil, err
		}
	}
	info, err := fsys.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, Corrupt("not a directory")
	}
	unlock, err := fsys.LockDir(path, readOnly)
	if err != nil {
		return nil, err
	}
	d := &Dir{fs: fsys, witness: filepath.Join(path, witnessPrefix+engine), unlock: unlock, Access: AccessOf(info)}
	d.Access.mode = FileMode
	if err := d.identify(readOnly); err != nil {
		return nil, errors.Join(err, unlock())
	}
	return d, nil
}

func (d *Dir) identify(readOnly bool) error {
	path, witness := filepath.Dir(d.witness), filepath.Base(d.witness)
	names, err := d.fs.List(path)
	if err != nil {
		return err
	}
	if slices.Contains(names, witness) {
		return d.readWitness()
	}
	if i := slices.IndexFunc(names, isContent); i >= 0 && !slices.Contains(names, witness+provisional) {
		return Corrupt("the directory holds %q but no %s, so it is not this engine's store", names[i], witness)
	}
	if readOnly {
		return fs.ErrNotExist
	}
	d.New = true
	_ = d.fs.Chmod(path, DirMode) // not every file system has modes
	if err := WriteFile(d.fs, d.witness+provisional, encodeWitness(0)); err != nil {
		return err
	}
	d.fs.Grant(d.witness+provisional, d.Access)
	return d.fs.SyncDir(filepath.Dir(path))
}

// isContent is false for what appears in a directory that nobody has used.
func isContent(name string) bool {
	return name != "lost+found" && name != ".DS_Store" && name != "LOCK"
}

func encodeWitness(commit uint64) []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, witnessSize), witnessFormat)
	b = binary.BigEndian.AppendUint64(b, commit)
	return binary.BigEndian.AppendUint32(b, Checksum(0, b))
}

func (d *Dir) readWitness() error {
	info, err := d.fs.Stat(d.witness)
	if err != nil {
		return err
	}
	d.Access = AccessOf(info)
	f, err := d.fs.Open(d.witness)
	if err != nil {
		return err
	}
	b, err := io.ReadAll(io.LimitReader(f, witnessSize))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	d.Witnessed, err = decodeWitness(filepath.Base(d.witness), b)
	return err
}

func decodeWitness(name string, b []byte) (commit uint64, err error) {
	if len(b) < witnessSize || binary.BigEndian.Uint32(b[12:]) != Checksum(0, b[:12]) {
		return 0, Corrupt("%s is damaged", name)
	}
	if format := binary.BigEndian.Uint32(b); format != witnessFormat {
		return 0, fmt.Errorf("%w: directory format %d", storage.ErrFormat, format)
	}
	return binary.BigEndian.Uint64(b[4:]), nil
}

// Check returns an error if a store whose last commit is the given one has
// lost any.
func (d *Dir) Check(commit uint64) error {
	if commit < d.Witnessed {
		return Corrupt("the store made %d commits, but its files end at %d", d.Witnessed, commit)
	}
	return nil
}

// Begin is called once the engine is open for writing.
func (d *Dir) Begin() (err error) {
	if d.New {
		if err := d.fs.Rename(d.witness+provisional, d.witness); err != nil {
			return err
		}
	}
	if err := d.fs.SyncDir(filepath.Dir(d.witness)); err != nil {
		return err
	}
	file, err := d.fs.Edit(d.witness)
	if err == nil {
		d.file = file
	}
	return err
}

// Witness records a commit that is durable.
func (d *Dir) Witness(commit uint64) error {
	_, err := d.file.WriteAt(encodeWitness(commit), 0)
	return err
}

// Close unlocks the directory.
func (d *Dir) Close() error {
	if d.file == nil {
		return d.unlock()
	}
	return errors.Join(d.file.Sync(), d.file.Close(), d.unlock())
}
