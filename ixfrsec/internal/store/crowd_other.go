//go:build !linux

package store

import "os"

func canSyncFileSystem(*os.File) bool { return false }

func syncFileSystem(*os.File) error { return errSyncAlone }

func writeError(file *os.File) error { return file.Sync() }

func renameToNew(from, to string) error { return linkToNew(from, to) }
