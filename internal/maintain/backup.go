// Package maintain backs up, restores, verifies and cleans stores. All of it
// works in bounded memory, on any backend.
package maintain

// A backup is a line that names its format, the records in key order, and a
// trailer:
//
//	"tarn backup 1\n"
//	{ uvarint(len(key)) uvarint(len(value)) key value }
//	0x00 SHA-256(all that came before)

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

const (
	backupMagic   = "tarn backup "
	backupVersion = 1

	maxKeyBytes   = 8 << 10
	maxValueBytes = storage.MaxBatchBytes / 2
)

// Counts says how much of a store was read.
type Counts struct {
	Records int   `json:"records"`
	Bytes   int64 `json:"bytes"` // of their keys and values
	// Documents are source data, results and the engine's own.
	Documents    int `json:"documents"`
	Observations int `json:"observations"`
	// Damaged records fail their checksums. They are copied as they are.
	Damaged int `json:"damaged"`
}

func (c *Counts) add(key, value []byte) {
	c.Records++
	c.Bytes += int64(len(key) + len(value))
	switch record.Parse(key).Type {
	case record.TypeDocument:
		c.Documents++
	case record.TypeObservation:
		c.Observations++
	}
	if _, err := record.Unseal(key, value); err != nil {
		c.Damaged++
	}
}

// A visitor is lent one record at a time.
type visitor func(key, value []byte) error

// walk visits one snapshot of [from, to), until visit fails or ctx ends.
func walk(ctx context.Context, r storage.Reader, from, to []byte, visit visitor) error {
	stop := context.Cause(ctx)
	if stop != nil {
		return stop
	}
	err := r.Scan(from, to, func(key, value []byte) bool {
		if stop = visit(key, value); stop == nil && ctx.Err() != nil {
			stop = context.Cause(ctx)
		}
		return stop == nil
	})
	if err != nil {
		return err
	}
	return stop
}

// Backup writes one snapshot of a store to w.
func Backup(ctx context.Context, r storage.Reader, w io.Writer) (Counts, error) {
	if _, err := record.CheckFormat(r); err != nil {
		return Counts{}, err
	}
	var counts Counts
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10) // it keeps its first error
	fmt.Fprintf(out, "%s%d\n", backupMagic, backupVersion)
	err := walk(ctx, r, nil, nil, func(key, value []byte) error {
		counts.add(key, value)
		head := binary.AppendUvarint(out.AvailableBuffer(), uint64(len(key)))
		_, _ = out.Write(append(binary.AppendUvarint(head, uint64(len(value))), key...))
		_, err := out.Write(value)
		return err
	})
	if err != nil {
		return counts, err
	}
	_ = out.WriteByte(0)
	if err := out.Flush(); err != nil {
		return counts, err
	}
	_, err = w.Write(sum.Sum(nil))
	return counts, err
}

type decoder struct {
	in     *bufio.Reader
	sum    hash.Hash
	buffer bytes.Buffer
}

// decode visits the records of a backup. They are sound only if it returns nil.
func decode(r io.Reader, visit visitor) error {
	d := &decoder{in: bufio.NewReaderSize(r, 64<<10), sum: sha256.New()}
	if err := d.header(); err != nil {
		return err
	}
	for last := []byte(nil); ; {
		key, value, err := d.record()
		switch {
		case err != nil:
			return err
		case key == nil:
			return d.trailer()
		case bytes.Compare(last, key) >= 0:
			return badBackup("is damaged: its keys are out of order")
		}
		last = append(last[:0], key...)
		if err := visit(key, value); err != nil {
			return err
		}
	}
}

func badBackup(what string) error { return fmt.Errorf("%w: the backup %s", storage.ErrCorrupt, what) }

func readFailure(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return badBackup("is cut short")
	}
	return fmt.Errorf("tarn: reading the backup: %w", err)
}

func (d *decoder) header() error {
	line, err := d.in.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		return readFailure(err)
	}
	d.sum.Write(line)
	digits, ours := strings.CutPrefix(strings.TrimSuffix(string(line), "\n"), backupMagic)
	switch version, err := strconv.Atoi(digits); {
	case !ours || err != nil || version < 1 || digits != strconv.Itoa(version):
		return badBackup(fmt.Sprintf("is not tarn's: it begins with %.20q", line))
	case version > backupVersion:
		return fmt.Errorf("%w: the backup has format %d, and this release reads up to %d",
			storage.ErrFormat, version, backupVersion)
	}
	return nil
}

// record returns the next record, or no key at the trailer.
func (d *decoder) record() (key, value []byte, err error) {
	keyBytes, err := d.length(maxKeyBytes)
	if keyBytes == 0 {
		return nil, nil, err
	}
	valueBytes, err := d.length(maxValueBytes)
	if err != nil {
		return nil, nil, err
	}
	// The buffer grows with what arrives, not with what a length claims.
	d.buffer.Reset()
	if _, err := io.CopyN(&d.buffer, d.in, keyBytes+valueBytes); err != nil {
		return nil, nil, readFailure(err)
	}
	b := d.buffer.Bytes()
	d.sum.Write(b)
	return b[:keyBytes], b[keyBytes:], nil
}

func (d *decoder) length(limit uint64) (int64, error) {
	b, err := d.in.Peek(binary.MaxVarintLen32) // the trailer is longer
	if err != nil {
		return 0, readFailure(err)
	}
	n, size := binary.Uvarint(b)
	if size <= 0 || n > limit || size > 1 && b[size-1] == 0 {
		return 0, badBackup("is damaged: a record has an impossible length")
	}
	d.sum.Write(b[:size])
	_, err = d.in.Discard(size)
	return int64(n), err
}

func (d *decoder) trailer() error {
	rest, err := d.in.Peek(sha256.Size + 1)
	switch {
	case err != nil && (len(rest) < sha256.Size || !errors.Is(err, io.EOF)):
		return readFailure(err)
	case !bytes.Equal(rest[:sha256.Size], d.sum.Sum(nil)):
		return badBackup("is damaged: it fails its checksum")
	case err == nil:
		return badBackup("goes on after its end")
	}
	return nil
}
