package pgtest

// Running initdb takes ten times as long as copying what it makes, and each package
// of tests needs a cluster. So the first one is kept in the user's cache as a template.
// A template gets its name by a rename, once it is complete, and never changes after
// that, so packages that run at the same time need no lock.

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
)

var initdbArgs = []string{"-D", "data", "-U", "tarn", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"}

// initialize makes the data directory, from the template if there is one.
func (s *Server) initialize() error {
	data := filepath.Join(s.dir, "data")
	template, err := s.templatePath()
	if err != nil {
		return s.initdb()
	}
	if err := copyCluster(data, template); err == nil {
		return handOver(data, s.attr)
	}
	if err := os.RemoveAll(data); err != nil {
		return err
	}
	if err := s.initdb(); err != nil {
		return err
	}
	// This fails if another package was first, or if the cache is read-only.
	_ = saveTemplate(template, data)
	return nil
}

func (s *Server) initdb() error {
	if out, err := s.command("initdb", initdbArgs...).CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	return nil
}

// templatePath names the template after the installed server and the arguments of initdb.
func (s *Server) templatePath() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	server, err := os.Stat(filepath.Join(s.bin, "postgres"))
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(fmt.Appendln(nil, s.bin, server.Size(), server.ModTime().UnixNano(), initdbArgs))
	return filepath.Join(cache, "tarn-pgtest", fmt.Sprintf("%x", sum[:8])), nil
}

func saveTemplate(template, data string) error {
	if err := os.MkdirAll(filepath.Dir(template), 0o700); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(filepath.Dir(template), "draft")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(draft) }()
	if err := copyCluster(draft, data); err != nil {
		return err
	}
	return os.Rename(draft, template)
}

func copyCluster(to, from string) error {
	if err := os.CopyFS(to, os.DirFS(from)); err != nil {
		return err
	}
	return os.Chmod(to, 0o700) // the server refuses a directory that others can write
}
