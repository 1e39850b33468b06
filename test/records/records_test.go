// Package records compares our reading of record data with BIND's.
package records

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/zonefile"
	"github.com/dnskeel/dnskeel/test/harness"
)

const (
	head    = "$TTL 60\n@ SOA ns h 1 1 1 1 1\n@ NS ns.other.\n"
	refused = "refused"
	soa     = "SOA"
)

// owner is the name of record i. It passes for a hash, as NSEC3 needs.
func owner(i int) string { return fmt.Sprintf("%032d", i) }

// dataByOwner is in hex.
type dataByOwner map[string]string

// key sets the SOA apart from the NS record at its name.
func key(label string, rtype uint16) string {
	if rtype == dns.TypeSOA {
		return soa
	}
	return label
}

func (d dataByOwner) of(i int) string { return d.at(owner(i)) }

func (d dataByOwner) at(key string) string {
	if data, ok := d[key]; ok {
		return data
	}
	return refused
}

func ours(text string) dataByOwner {
	all := dataByOwner{}
	for r, err := range zonefile.Parse("zone", []byte(text), zonefile.Options{Origin: "example"}) {
		if err != nil || r.Fault != nil {
			continue
		}
		if wire, err := new(record.Parser).Pack(r.RR); err == nil {
			all[key(strings.TrimSuffix(r.RR.Header().Name, ".example."), wire.Type)] = hex.EncodeToString(wire.Data)
		}
	}
	return all
}

// zoneOf has a spare line after each record, since BIND may blame that one.
func zoneOf(records []string) string {
	var text strings.Builder
	text.WriteString(head)
	for i, r := range records {
		if r != "" {
			text.WriteString(owner(i) + " " + r)
		}
		text.WriteString("\n\n")
	}
	return text.String()
}

var (
	blamesData = regexp.MustCompile(`(?m)^dns_rdata_fromtext: zone:(\d+):`)
	blamesLine = regexp.MustCompile(`(?m)^dns_master_load: zone:(\d+):|^zone:(\d+): type .* obsolete`)
)

func compile(t *testing.T, dir, format string) harness.Result {
	return harness.Run(t, dir, harness.Tool(t, "named-compilezone"), "-i", "none", "-k", "ignore", "-n", "ignore",
		"-m", "ignore", "-F", format, "-o", format, "example", "zone")
}

// binds returns what named-compilezone makes of each record, and its dump of those that it takes.
func binds(t *testing.T, records []string) (all dataByOwner, dump string) {
	dir, records := harness.Dir(t), slices.Clone(records)
	for {
		harness.WriteFile(t, dir, "zone", zoneOf(records))
		r := compile(t, dir, "raw=0")
		if r.Status == 0 {
			return compiled(t, dir)
		}
		// To skip a refused string, BIND reads it again without its quotes. A "(" in a NAPTR's pattern then
		// swallows the next lines, and the loader blames the last of them. So the loader's word counts only
		// once no data is refused.
		blamed := blamesData.FindAllStringSubmatch(r.Stdout+r.Stderr, -1)
		if blamed == nil {
			blamed = blamesLine.FindAllStringSubmatch(r.Stdout+r.Stderr, -1)
		}
		before := slices.Clone(records)
		for _, m := range blamed {
			line, _ := strconv.Atoi(strings.Join(m[1:], ""))
			records[min((line-1-strings.Count(head, "\n"))/2, len(records)-1)] = ""
		}
		if slices.Equal(before, records) {
			t.Fatalf("%.3000s%.3000s", r.Stdout, r.Stderr)
		}
	}
}

// compiled reads the raw zone in dir, and dumps it as text.
func compiled(t *testing.T, dir string) (all dataByOwner, dump string) {
	compile(t, dir, "text")
	raw := []byte(harness.ReadFile(t, filepath.Join(dir, "raw=0")))
	// Behind 12 bytes, each RRSet has its length, 14 bytes, its name, and each record, the last two counted.
	all = dataByOwner{}
	for raw = raw[12:]; len(raw) > 0; raw = raw[binary.BigEndian.Uint32(raw):] {
		set := raw[18:binary.BigEndian.Uint32(raw)]
		name := set[2 : 2+binary.BigEndian.Uint16(set)]
		all[key(string(name[1:1+name[0]]), binary.BigEndian.Uint16(raw[6:]))] = hex.EncodeToString(set[2+len(name)+2:])
	}
	return all, harness.ReadFile(t, filepath.Join(dir, "text"))
}

// variants returns a legal record in the generic form, and then spoilt in both forms.
func variants(t *testing.T, random *rand.Rand, text, wanted string) []string {
	if wanted == refused {
		t.Errorf("BIND refuses what is meant to be legal: %s", text)
		return nil
	}
	rtype := strings.Fields(text)[0]
	data, _ := hex.DecodeString(wanted)
	all := []string{generic(rtype, data)}
	for range 3 {
		all = append(all, spoilText(random, text), generic(rtype, spoilData(random, data)))
	}
	return all
}

// compare takes a record's data as BIND reads it, as we do, and as we read BIND's dump.
func compare(t *testing.T, text, want, got, reloaded string) {
	t.Helper()
	switch {
	case got != want && (want != refused || !mayDepart.MatchString(text)):
		t.Errorf("%.200s\n got %.120s\nBIND %.120s", text, got, want)
	case got == want && reloaded != want:
		t.Errorf("%.200s\nBIND's dump loads as %.120s", text, reloaded)
	}
}

func TestRecordsAreReadAsBINDReadsThem(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var records []string
	for range 50 {
		for _, template := range templates {
			records = append(records, fill(random, template))
		}
	}
	records = append(records, oddButLegal...)
	wanted, _ := binds(t, records)
	for i, text := range records {
		records = append(records, variants(t, random, text, wanted.of(i))...)
	}
	records = append(records, mistakes...)
	for range 2000 {
		pattern := ""
		for range 1 + random.IntN(5) {
			pattern += pick(random, patternPieces...)
		}
		records = append(records, `NAPTR 1 1 u s "!`+pattern+`!x!" .`)
	}

	wanted, dump := binds(t, records)
	got, reloaded, refusals := ours(zoneOf(records)), ours(dump), 0
	for i, text := range records {
		if wanted.of(i) == refused {
			refusals++
		}
		compare(t, text, wanted.of(i), got.of(i), reloaded.of(i))
	}
	t.Logf("%d records, of which BIND refuses %d", len(records), refusals)
	if refusals < len(records)/10 {
		t.Errorf("only %d of %d records are mistakes", refusals, len(records))
	}
}

// readSOA returns what compare takes. A zone has room for one SOA, so BIND runs once for each.
func readSOA(t *testing.T, text string) (want, got, reloaded string) {
	dir, zone := harness.Dir(t), "$TTL 60\n@ "+text+"\n@ NS ns.other.\n"
	harness.WriteFile(t, dir, "zone", zone)
	if compile(t, dir, "raw=0").Status != 0 {
		return refused, ours(zone).at(soa), refused
	}
	wanted, dump := compiled(t, dir)
	return wanted.at(soa), ours(zone).at(soa), ours(dump).at(soa)
}

func TestSOAIsReadAsBINDReadsIt(t *testing.T) {
	random, refusals := rand.New(rand.NewPCG(1, 2)), 0
	records := slices.Clone(soaMistakes)
	for range 15 {
		text := fill(random, soaTemplate)
		want, got, reloaded := readSOA(t, text)
		compare(t, text, want, got, reloaded)
		records = append(records, variants(t, random, text, want)...)
	}
	for _, text := range records {
		want, got, reloaded := readSOA(t, text)
		if want == refused {
			refusals++
		}
		compare(t, text, want, got, reloaded)
	}
	if refusals < len(records)/10 {
		t.Errorf("only %d of %d records are mistakes", refusals, len(records))
	}
	want, got, _ := readSOA(t, soaDeparture)
	if want != refused || got == refused {
		t.Errorf("%s is no departure: %s, and in BIND %s", soaDeparture, got, want)
	}
}

func TestEveryTypeIsCompared(t *testing.T) {
	// MD and MF are obsolete, and so are among the mistakes.
	compared := map[uint16]bool{}
	for _, text := range slices.Concat(templates, mistakes, []string{soaTemplate}) {
		compared[record.TypeNamed(strings.Fields(text)[0])] = true
	}
	known := strings.Fields(harness.RunTool(t, harness.Dir(t), "named-rrchecker", "-T"))
	for rtype, name := range dns.TypeToString {
		if record.IsData(rtype) && rtype != dns.TypeReserved {
			known = append(known, name)
		}
	}
	for _, name := range known {
		if !compared[record.TypeNamed(name)] {
			t.Errorf("%s has no template", name)
		}
	}
}

func TestDepartures(t *testing.T) {
	wanted, _ := binds(t, departures)
	got := ours(zoneOf(departures))
	for i, text := range departures {
		if (got.of(i) == refused) == (wanted.of(i) == refused) {
			t.Errorf("%.40s is no departure: %.40s, and in BIND %.40s", text, got.of(i), wanted.of(i))
		}
	}
}

func generic(rtype string, data []byte) string {
	return fmt.Sprintf(`%s \# %d %x`, rtype, len(data), data)
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func spoilText(random *rand.Rand, text string) string {
	words := strings.Fields(text)
	if len(words) == 1 || strings.Contains(text, "(") {
		return text + " x"
	}
	i := 1 + random.IntN(len(words)-1)
	switch random.IntN(5) {
	case 0:
		words = words[:i]
	case 1:
		words[i] = ""
	case 2:
		words = append(words, pick(random, "x", "1"))
	case 3:
		words[i] = words[i][:len(words[i])-1]
	default:
		words[i] = pick(random, "256", "65536", "4294967296", "x", "a..b", `\256`, "0", "1.5")
	}
	// An open quote would spoil the next record too.
	if spoilt := strings.Join(words, " "); balanced.MatchString(spoilt) {
		return spoilt
	}
	return text
}

var balanced = regexp.MustCompile(`^(?:[^"\\]|\\.|"(?:[^"\\]|\\.)*")*$`)

func spoilData(random *rand.Rand, data []byte) []byte {
	data = slices.Clone(data)
	switch kind := random.IntN(3); {
	case kind == 0 || len(data) == 0:
		return append(data, pick[byte](random, 0, 1))
	case kind == 1:
		return data[:random.IntN(len(data))]
	}
	data[random.IntN(len(data))] = pick[byte](random, 0, 1, 2, 4, 64, 255)
	return data
}
