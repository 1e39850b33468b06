package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

var origin = dnsname.MustParse("example.org.")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func version(t testing.TB, serial uint32, extra string) *zone.Version {
	text := fmt.Sprintf("$TTL 300\n@ SOA ns h %d 1 2 3 4\n@ NS ns\nWww TXT v%[1]d\n"+
		"2t7b4g4vsa5smi47k61mv5bv1a22bojr NSEC3 1 0 0 - 2t7b4g4vsa5smi47k61mv5bv1a22bojr A\n%s", serial, extra)
	b, p := zone.NewBuilder(origin), dns.NewZoneParser(strings.NewReader(text), origin.String(), "")
	for rr, ok := p.Next(); ok; rr, ok = p.Next() {
		r, err := new(record.Parser).Pack(rr)
		must(t, err)
		_, err = b.Add(r)
		must(t, err)
	}
	v, err := b.Version(serial)
	must(t, err)
	return v
}

// advance commits the next serial.
func advance(t testing.TB, f *File, s State, extra string) State {
	next, d, err := s.Version.Apply(zone.Diff(s.Version, version(t, s.Version.Serial()+1, extra)))
	must(t, err)
	s.Version, s.History = next, append(slices.Clone(s.History), d)
	must(t, f.Append([]*zone.Delta{d}, s))
	return s
}

var owner = Owner{View: "inside", Sources: []Source{{From: "192.0.2.1:53", Key: "xfr."}}}

func find(t testing.TB, path string, q Query) Found {
	d, err := OpenDir(path)
	must(t, err)
	found, err := d.Find(q, nil)
	must(t, err)
	must(t, d.lock.Close()) // as if the process had ended, but its File stays usable
	return found
}

// load puts data in place of the zone's database, and opens it.
func load(t testing.TB, dir string, data []byte) (*File, State, error) {
	must(t, os.WriteFile(filepath.Join(dir, "example.org.db"), data, 0o600))
	return reload(t, dir)
}

func reload(t testing.TB, dir string) (*File, State, error) {
	found := find(t, dir, Query{Origin: origin, Owner: owner, Version1: []string{""}})
	if found.State == nil {
		err := found.Foreign
		for _, damaged := range found.Damaged {
			err = damaged.Err
		}
		return found.File, State{}, cmp.Or(err, fs.ErrNotExist)
	}
	return found.File, *found.State, nil
}

func read(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func sample(t testing.TB) []byte { return read(t, "testdata/version2.db") }

// The samples are never to be regenerated. In each the snapshot is at serial 3,
// the journal leads to 4, and the oldest delta is reaped.
func TestVersion1Sample(t *testing.T) {
	dir := t.TempDir()
	f, s, err := load(t, dir, read(t, "testdata/version1.db"))
	must(t, err)
	checkSample(t, s)

	must(t, f.Update(s))
	migrated := find(t, dir, Query{Origin: origin, Owner: owner})
	if migrated.State == nil || migrated.Path != f.Path() {
		t.Fatalf("after the migration: %+v", migrated)
	}
	checkSample(t, *migrated.State)
}

func TestVersion2Sample(t *testing.T) {
	dir := t.TempDir()
	_, s, err := load(t, dir, sample(t))
	must(t, err)
	checkSample(t, s)

	rotated := Owner{View: "inside", Sources: []Source{{From: "192.0.2.1:53", Key: "next."}}}
	for name, c := range map[string]struct {
		q    Query
		want bool
	}{
		"with one more primary": {
			Query{Owner: Owner{View: "inside", Sources: append(rotated.Sources, owner.Sources...)}}, true,
		},
		"its successor":      {Query{Owner: rotated, Place: "dns://:53 inside"}, true},
		"that key elsewhere": {Query{Owner: rotated, Place: "dns://:54"}, false},
		"another view":       {Query{Owner: Owner{Sources: owner.Sources}, Version1: []string{""}}, false},
		"a catalog": {
			Query{Owner: Owner{View: "inside", Catalog: "c.", Label: "l", Sources: owner.Sources}}, false,
		},
	} {
		c.q.Origin = origin
		if got := find(t, dir, c.q).State != nil; got != c.want {
			t.Errorf("%s: found is %v", name, got)
		}
	}
}

func TestFilesOfOthersAreNeverChanged(t *testing.T) {
	dir := t.TempDir()
	later := sample(t)
	later[len(magic)+3] = formatVersion + 1
	others := map[string][]byte{
		"example.org.db": []byte("a zone file"), "example.org.db.new": []byte("its next version"),
		"example.org+2.db": later, "example.org+3.db": nil, "backup.db": sample(t),
	}
	for name, data := range others {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	must(t, os.Mkdir(filepath.Join(dir, "example.org+4.db"), 0o700))
	must(t, syscall.Mkfifo(filepath.Join(dir, "example.org+5.db"), 0o600))

	f, s, err := reload(t, dir)
	must(t, err)
	checkSample(t, s) // from the backup
	for _, use := range []func(){
		func() { s = advance(t, f, s, "") }, func() { must(t, f.Update(s)) }, func() { must(t, f.Remove()) },
	} {
		must(t, f.Write(s))
		// A person's file takes the place of ours.
		others[f.name] = bytes.Repeat([]byte("longer than our file\n"), 1000)
		must(t, os.WriteFile(f.Path(), others[f.name], 0o600))
		use()
	}
	for name, data := range others {
		if !bytes.Equal(read(t, filepath.Join(dir, name)), data) {
			t.Errorf("%s has changed", name)
		}
	}
}

func TestLeftoversGoOnlyWithCreate(t *testing.T) {
	path := t.TempDir()
	half := append(make([]byte, headerLen), kindOrigin, 0)
	for _, name := range []string{"example.org.db.new", tempName("example.org.db")} {
		must(t, os.WriteFile(filepath.Join(path, name), half, 0o600))
	}
	d, err := OpenDir(path)
	must(t, err)
	defer d.Close()
	before, _ := os.ReadDir(path)
	must(t, d.Create())
	if after, _ := os.ReadDir(path); len(before) != 2 || len(after) != 0 {
		t.Errorf("files before: %v; after: %v", before, after)
	}
}

func TestTheNewestOwnCopyIsServed(t *testing.T) {
	now := time.Now()
	state := func(serial uint32, age time.Duration, abandoned Serials) State {
		return State{
			Version: version(t, serial, ""), Owner: &owner, Changed: now.Add(-age), Abandoned: abandoned,
		}
	}
	for want, states := range map[uint32][]State{
		5: {state(4, 0, Serials{}), state(5, time.Hour, Serials{})},
		2: {state(2, 0, Serials{100, 1}), state(99, time.Hour, Serials{})}, // it went back from 100
	} {
		for range 2 {
			dir := t.TempDir()
			for _, s := range states {
				must(t, find(t, dir, Query{Origin: origin}).File.Write(s))
			}
			if _, got, err := reload(t, dir); err != nil || got.Version.Serial() != want {
				t.Errorf("want serial %d, got %+v, %v", want, got, err)
			}
			slices.Reverse(states)
		}
	}
}

func checkSample(t *testing.T, s State) {
	t.Helper()
	var got []string
	for n := range s.Version.Nodes() {
		for r := range n.RRs().All() {
			got = append(got, fmt.Sprint(r.Serial, " ", record.RR(n.Owner(origin), r.Type, r.TTL, r.Data)))
		}
	}
	for _, d := range s.History {
		got = append(got, fmt.Sprint(d.From(), " to ", d.To(), " deletes ", d.Deleted.Records()))
	}
	got = append(got, s.Expires.UTC().Format(time.RFC3339), fmt.Sprint(s.Abandoned))
	want := []string{
		"1 example.org.\t300\tIN\tNS\tns.example.org.",
		"4 example.org.\t300\tIN\tSOA\tns.example.org. h.example.org. 4 1 2 3 4",
		"4 Www.example.org.\t300\tIN\tTXT\t\"v4\"",
		"1 2t7b4g4vsa5smi47k61mv5bv1a22bojr.example.org.\t300\tIN\tNSEC3\t1 0 0 - 2T7B4G4VSA5SMI47K61MV5BV1A22BOJR A",
		"2 to 3 deletes 1", "3 to 4 deletes 1", "2030-01-01T00:00:00Z", "{7 2}",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestACrashAtAnyByteOfACommit(t *testing.T) {
	dir, before := t.TempDir(), sample(t)
	f, s, err := load(t, dir, before)
	must(t, err)
	advance(t, f, s, "")
	frame := read(t, f.Path())[len(before):]
	for n := range len(frame) + 1 {
		// The file's length may reach the disk before its data.
		for _, padding := range []int{0, len(frame) - n} {
			data := slices.Concat(before, frame[:n], make([]byte, padding))
			f, s, err := load(t, dir, data)
			must(t, err)
			want := uint32(4)
			if slices.Equal(data[len(before):], frame) {
				want = 5
			}
			if zone.Diff(s.Version, version(t, want, "")).Bytes() != 0 {
				t.Fatalf("after %d bytes: serial %d, want %d", n, s.Version.Serial(), want)
			}
			if n%50 == 0 {
				advance(t, f, s, "")
				if _, s, err = reload(t, dir); err != nil || s.Version.Serial() != want+1 {
					t.Fatalf("the next commit after %d bytes: %v", n, err)
				}
			}
		}
	}
}

func TestAnyDamageIsNoticed(t *testing.T) {
	dir, good := t.TempDir(), sample(t)
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 0x10
		for _, data := range [][]byte{flipped, good[:i]} {
			if _, _, err := load(t, dir, data); !errors.Is(err, errDamaged) &&
				(i >= len(magic)+4 || !errors.Is(err, errForeign)) {
				t.Fatalf("byte %d of %d: got %v", i, len(data), err)
			}
		}
	}
	good[len(magic)+3] = 3
	if _, _, err := load(t, dir, good); err == nil || !strings.Contains(err.Error(), "format version 3") {
		t.Errorf("a later format: %v", err)
	}
}

func TestWritesAreInProportionAndTheJournalIsFolded(t *testing.T) {
	const hosts = "$GENERATE 1-2000 h$ 300 A 192.0.2.1\n"
	dir := t.TempDir()
	f, s := find(t, dir, Query{Origin: origin}).File, State{Version: version(t, 1, hosts), Owner: &owner}
	must(t, f.Write(s))
	snapshot := f.size
	s = advance(t, f, s, hosts)
	if f.size-snapshot > 400 || int64(len(read(t, f.Path()))) != f.size {
		t.Errorf("one change wrote %d bytes", f.size-snapshot)
	}
	for i := range 20 {
		s = advance(t, f, s, strings.Replace(hosts, "300", fmt.Sprint(i), 1))
		s.History = s.History[len(s.History)-1:]
		must(t, f.Update(s))
		if f.size > 3*minJournal {
			t.Fatalf("the file has grown to %d bytes", f.size)
		}
	}
	must(t, os.Remove(f.Path()))
	s = advance(t, f, s, "")
	if _, got, err := reload(t, dir); err != nil || zone.Diff(got.Version, s.Version).Bytes() != 0 ||
		len(got.History) != 2 {
		t.Errorf("after the file was deleted under us: %+v, %v", got, err)
	}
}

func TestFileNames(t *testing.T) {
	seen, long := map[string]bool{}, strings.Repeat(strings.Repeat(`\255`, 60)+".", 3)
	for _, name := range []string{
		".", "@.", `\.\./\.\./etc.`, "0/25.2.0.192.in-addr.arpa.", `a\.b.`, "a.b.", "a+b.", "a.", long + "a.",
		long + "b.",
	} {
		for _, variant := range []string{"", "b", "B", "../b"} {
			path := filepath.Join("dir", fileName(dnsname.MustParse(name), variant))
			if filepath.Dir(path) != "dir" || len(path) > 220 || seen[strings.ToLower(path)] {
				t.Errorf("%s %s: %s", name, variant, path)
			}
			seen[strings.ToLower(path)] = true
		}
	}
}

// reseal makes the checksums of data right, so that fuzzing gets past them.
func reseal(data []byte) {
	for size := headerLen; size <= len(data); {
		binary.BigEndian.PutUint32(data[size-4:], crc32.Checksum(data[:size-4], castagnoli))
		if data = data[size:]; len(data) < frameOverhead {
			return
		}
		size = frameOverhead + int(min(binary.BigEndian.Uint64(data[1:]), 1<<30))
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(sample(f))
	f.Add(read(f, "testdata/version1.db"))
	f.Fuzz(func(t *testing.T, data []byte) {
		data = slices.Clone(data)
		reseal(data)
		r := newReader(bytes.NewReader(data), int64(len(data)))
		if r.read() != nil {
			return
		}
		serial := r.state.Version.Serial()
		for _, d := range slices.Backward(r.state.History) {
			if d.To() != serial {
				t.Fatalf("a delta leads to %d, want %d", d.To(), serial)
			}
			serial = d.From()
		}
	})
}
