// Package safefile writes files so that a crash leaves the old content or the
// new, and locks them against other processes. The usual libraries do not sync
// the directory, and after a crash leave temporary files with random names.
package safefile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// ErrInUse is wrapped by Lock's error if another process holds the lock.
var ErrInUse = errors.New("is in use by another server")

// Lock locks an open file or directory until it is closed. A file system
// without locks is no reason not to work, so that is no error.
func Lock(f *os.File) error {
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return ErrInUse
	}
	return nil
}

// Replace makes what write writes the content of path, durably and in one step.
// It is written to temp first, which is in the same directory. What a crash left
// there is removed.
func Replace(path, temp string, write func(*os.File) error) error {
	return publish(path, temp, write, os.Rename)
}

// Create is Replace for a path that must not exist. If it does, the error wraps
// fs.ErrExist.
func Create(path, temp string, write func(*os.File) error) error {
	return publish(path, temp, write, func(temp, path string) error {
		err := os.Link(temp, path)
		if err == nil || errors.Is(err, fs.ErrExist) {
			return err
		}
		// The file system has no hard links.
		if _, err := os.Lstat(path); err == nil {
			return &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
		}
		return os.Rename(temp, path)
	})
}

func publish(path, tempPath string, write func(*os.File) error, move func(temp, path string) error) error {
	// After a crash in Create it is a second name of path, so it must not be truncated.
	_ = syscall.Unlink(tempPath)
	temp, err := os.OpenFile(tempPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	err = write(temp)
	if err == nil {
		err = temp.Sync()
	}
	if err = errors.Join(err, temp.Close()); err != nil {
		return err
	}
	if err := move(temp.Name(), path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in a directory durable.
func SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
