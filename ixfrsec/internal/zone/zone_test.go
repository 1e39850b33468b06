package zone

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

var origin = dnsname.MustParse("example.")

// build makes a zone with a record of that many bytes at each name.
func build(serial byte, sizes map[dnsname.Name]int) *Version {
	b := NewBuilder(origin)
	soa := make([]byte, 22)
	soa[5] = serial
	_, _ = b.Add(record.Wire{Owner: []byte(origin), Type: dns.TypeSOA, Class: dns.ClassINET, Data: soa})
	for name, size := range sizes {
		_, _ = b.Add(record.Wire{
			Owner: []byte(name), Type: dns.TypeNULL, Class: dns.ClassINET, Data: make([]byte, size),
		})
	}
	v, _ := b.Version(uint32(serial))
	return v
}

// TestAgainstAModel uses records large enough to split and empty many leaves.
func TestAgainstAModel(t *testing.T) {
	names := rapid.Custom(func(t *rapid.T) dnsname.Name {
		labels := rapid.SliceOfN(rapid.SampledFrom([]string{
			"a", "aa", "b", "*", `\000`, `\001`, `a\000`, `\002`, `\255`,
		}), 1, 3).Draw(t, "labels")
		return dnsname.MustParse(strings.Join(labels, ".") + ".example.")
	})
	rapid.Check(t, func(t *rapid.T) {
		model := map[dnsname.Name]int{}
		v := build(0, model)
		for serial := byte(1); serial < 8; serial++ {
			before, held := v, slices.Collect(v.Nodes())
			for _, name := range slices.Sorted(maps.Keys(model)) {
				if rapid.IntRange(0, 2).Draw(t, "keep") == 0 {
					delete(model, name)
				}
			}
			maps.Copy(model, rapid.MapOfN(names, rapid.IntRange(0, 1500), 0, 150).Draw(t, "added"))
			whole := build(serial, model)
			var err error
			if v, _, err = v.Apply(Diff(v, whole)); err != nil {
				t.Fatal(err)
			}
			if Diff(v, whole).Bytes() != 0 || v.Records() != len(model)+1 || v.Bytes() != whole.Bytes() {
				t.Fatal("applying the difference gave another zone")
			}
			if !slices.Equal(held, slices.Collect(before.Nodes())) {
				t.Fatal("the version before has changed")
			}
			var got []dnsname.Name
			for n := range v.Nodes() {
				got = append(got, dnsname.Of(n.Owner(origin)))
			}
			if want := slices.SortedFunc(maps.Keys(model), dnsname.Compare); !slices.Equal(got[1:], want) {
				t.Fatalf("the order is %v, want %v", got, want)
			}
			name, want := names.Draw(t, "query"), origin
			for _, other := range got {
				if shared := dnsname.Common(name, other); len(shared) > len(want) {
					want = shared
				}
			}
			key, _ := KeyOf(name, origin)
			_, exists := model[name]
			if n, encloser := v.Find(key); (n != "") != exists || n != v.Get(key) ||
				string(encloser.AppendName(nil, origin)) != string(want) {
				t.Fatalf("%v: found %q within %q, want %v", name, n, encloser, want)
			}
		}
	})
}

func TestADeltaCostsLittleInALargeZone(t *testing.T) {
	sizes := map[dnsname.Name]int{}
	for i := range 100_000 {
		sizes[dnsname.MustParse(fmt.Sprintf("h%d.example.", i))] = 4
	}
	v := build(1, sizes)
	sizes[dnsname.MustParse("h5000.example.")] = 5
	d := Diff(v, build(2, sizes))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := v.Apply(d)
	runtime.ReadMemStats(&after)
	if used := int(after.TotalAlloc - before.TotalAlloc); err != nil || used > v.Bytes()/50 {
		t.Errorf("allocated %d bytes in a zone of %d: %v", used, v.Bytes(), err)
	}
}

// FuzzList checks that what ParseList lets in is safe to use.
func FuzzList(f *testing.F) {
	v := build(1, map[dnsname.Name]int{dnsname.MustParse(`a.\000.example.`): 3})
	var list []byte
	for n := range v.Nodes() {
		list = AppendNode(list, n)
	}
	f.Add(string(list))
	f.Fuzz(func(t *testing.T, s string) {
		list, err := ParseList(s, origin)
		if err != nil {
			return
		}
		_, _, _ = v.Apply(&Delta{Deleted: list})
		_, _, _ = v.Apply(&Delta{Added: list})
		l := NewLoader(origin)
		if err := l.Add(list.All()); err != nil {
			t.Fatal(err)
		}
		loaded, err := l.Version()
		if err != nil {
			return
		}
		_ = loaded.VerifyDigest()
		next, _, err := v.Apply(Diff(v, loaded))
		if err != nil || Diff(next, loaded).Bytes() != 0 {
			t.Fatalf("the difference does not lead there: %v", err)
		}
	})
}
