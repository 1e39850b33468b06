package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// canSyncFileSystem is true where syncfs is known to do what fsync does for each
// file. Over FUSE or a network it may do less.
func canSyncFileSystem(file *os.File) bool {
	var info unix.Statfs_t
	if unix.Fstatfs(int(file.Fd()), &info) != nil {
		return false
	}
	kind := uint32(info.Type)
	return kind == unix.EXT4_SUPER_MAGIC || kind == unix.XFS_SUPER_MAGIC
}

func syncFileSystem(file *os.File) error {
	if err := unix.Syncfs(int(file.Fd())); err != nil {
		return err
	}
	// Without a journal, ext4 may write inodes after syncfs has flushed the disk's cache.
	return file.Sync()
}

// writeError returns why a file's data did not reach the disk. Before Linux 5.8, syncfs does not tell.
func writeError(file *os.File) error {
	err := unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EPERM):
		return file.Sync()
	}
	return &os.PathError{Op: "sync", Path: file.Name(), Err: err}
}

// renameToNew moves a file to a path that must not exist.
func renameToNew(from, to string) error {
	if unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE) == nil {
		return nil
	}
	return linkToNew(from, to)
}
