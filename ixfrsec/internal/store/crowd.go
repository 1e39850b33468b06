package store

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/dnskeel/dnskeel/internal/safefile"
)

// A sync costs several times all else that a small zone's first copy does, and a
// first start may make thousands of those. So they share their syncs.

const (
	// SmallBytes is the size up to which a zone's first copy shares its syncs.
	SmallBytes = 64 << 10
	// minCrowd first copies must begin within crowdTime for one sync of the file
	// system to be worth it. That waits for the writes of other programs too.
	minCrowd  = 16
	crowdTime = 250 * time.Millisecond
	// gatherData lets more of a crowd arrive. Those then rename their files together, so gatherNames is short.
	gatherData  = 20 * time.Millisecond
	gatherNames = 3 * time.Millisecond
	// slowSync is the time for one sync of the file system above which those of single files do better.
	slowSync = 500 * time.Millisecond
)

var errSyncAlone = errors.New("each file must be synced by itself")

// crowd is the first copies of small zones that are being written to a Dir.
type crowd struct {
	mu sync.Mutex
	// began has the times of the last arrivals, as a ring whose oldest is at next.
	began [minCrowd]time.Time
	next  int
	// until is when the crowd counts as gone.
	until time.Time

	data, names group
	// wasSlow and shunUntil belong to the work of data.
	wasSlow   bool
	shunUntil time.Time
}

// arrive notes a first copy, and reports whether it is one of a crowd. The number
// under way would not show that: on one core, each sync holds up all the others.
func (c *crowd) arrive() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.began[c.next], c.next = now, (c.next+1)%minCrowd
	if now.Sub(c.began[c.next]) < crowdTime {
		c.until = now.Add(crowdTime)
	}
	return now.Before(c.until)
}

// createSmall is safefile.Create, with syncs that it shares.
func (d *Dir) createSmall(path, tempPath string, write func(*os.File) error) error {
	crowded := d.crowd.arrive()
	// O_NONBLOCK changes nothing for a file, and saves Go setting and clearing it.
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL | syscall.O_NONBLOCK
	temp, err := os.OpenFile(tempPath, flags, 0o600)
	if errors.Is(err, fs.ErrExist) {
		_ = syscall.Unlink(tempPath) // It may be a second name of a database, so it is not truncated.
		temp, err = os.OpenFile(tempPath, flags, 0o600)
	}
	if err != nil {
		return err
	}
	if err = write(temp); err == nil {
		err = d.syncData(temp, crowded)
	}
	if err = errors.Join(err, temp.Close()); err == nil {
		err = renameToNew(tempPath, path)
	}
	if err != nil {
		_ = os.Remove(tempPath)
		return err
	}
	var gather time.Duration
	if crowded {
		gather = gatherNames
	}
	return d.crowd.names.do(gather, func() error { return safefile.SyncDir(d.path) })
}

func (d *Dir) syncData(file *os.File, crowded bool) error {
	c := &d.crowd
	if crowded {
		if c.data.do(gatherData, func() error { return c.syncAll(file) }) == nil {
			return writeError(file)
		}
	}
	d.writers <- struct{}{}
	defer func() { <-d.writers }()
	return file.Sync()
}

// syncAll stands back for a while if the file system is busy with the writes of others.
// One slow sync does not show that, since it may have cleared a backlog.
func (c *crowd) syncAll(file *os.File) error {
	began := time.Now()
	if began.Before(c.shunUntil) || !canSyncFileSystem(file) {
		return errSyncAlone
	}
	err := syncFileSystem(file)
	took := time.Since(began)
	if took > slowSync && c.wasSlow {
		c.shunUntil = time.Now().Add(4 * took)
	}
	c.wasSlow = took > slowSync
	return err
}

// linkToNew moves a file to a path that must not exist, on any file system.
func linkToNew(from, to string) error {
	err := os.Link(from, to)
	if err == nil {
		_ = os.Remove(from) // The next start removes it otherwise.
	}
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// The file system has no hard links.
	if exists(to) {
		return &fs.PathError{Op: "create", Path: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to)
}
