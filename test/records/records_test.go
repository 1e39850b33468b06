// Package records compares our reading of record data with BIND's.
package records

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/zonefile"
	"github.com/dnskeel/dnskeel/test/harness"
)

const (
	head    = "$TTL 60\n@ SOA ns h 1 1 1 1 1\n@ NS ns.other.\n"
	refused = "refused"
)

// owner is the name of record i. It passes for a hash, as NSEC3 needs.
func owner(i int) string { return fmt.Sprintf("%032d", i) }

// dataByOwner is in hex.
type dataByOwner map[string]string

func (d dataByOwner) of(i int) string {
	if data, ok := d[owner(i)]; ok {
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
			all[strings.TrimSuffix(r.RR.Header().Name, ".example.")] = hex.EncodeToString(wire.Data)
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

var blamed = regexp.MustCompile(
	`(?m)^(?:dns_rdata_fromtext: |dns_master_load: )zone:(\d+):|^zone:(\d+): type .* obsolete`)

// binds returns what named-compilezone makes of each record, and its dump of those that it takes.
func binds(t *testing.T, records []string) (all dataByOwner, dump string) {
	dir, records := harness.Dir(t), slices.Clone(records)
	compile := func(format string) harness.Result {
		return harness.Run(t, dir, harness.Tool(t, "named-compilezone"), "-i", "none", "-k", "ignore", "-n", "ignore",
			"-m", "ignore", "-F", format, "-o", format, "example", "zone")
	}
	for {
		harness.WriteFile(t, dir, "zone", zoneOf(records))
		r := compile("raw=0")
		if r.Status == 0 {
			break
		}
		before := slices.Clone(records)
		for _, m := range blamed.FindAllStringSubmatch(r.Stdout+r.Stderr, -1) {
			line, _ := strconv.Atoi(m[1] + m[2])
			records[min((line-1-strings.Count(head, "\n"))/2, len(records)-1)] = ""
		}
		if slices.Equal(before, records) {
			t.Fatalf("%.3000s%.3000s", r.Stdout, r.Stderr)
		}
	}
	compile("text")
	raw, err := os.ReadFile(filepath.Join(dir, "raw=0"))
	text, textErr := os.ReadFile(filepath.Join(dir, "text"))
	if err != nil || textErr != nil {
		t.Fatal(err, textErr)
	}
	// Behind 12 bytes, each RRSet has its length, 14 bytes, its name, and each record, the last two counted.
	all = dataByOwner{}
	for raw = raw[12:]; len(raw) > 0; raw = raw[binary.BigEndian.Uint32(raw):] {
		set := raw[18:binary.BigEndian.Uint32(raw)]
		name := set[2 : 2+binary.BigEndian.Uint16(set)]
		all[string(name[1:1+name[0]])] = hex.EncodeToString(set[2+len(name)+2:])
	}
	return all, string(text)
}

func TestRecordsAreReadAsBINDReadsThem(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var records []string
	for range 50 {
		for _, template := range templates {
			records = append(records, fill(random, template))
		}
	}
	wanted, _ := binds(t, records)
	for i, text := range records {
		rtype := strings.Fields(text)[0]
		if wanted.of(i) == refused {
			t.Errorf("BIND refuses what is meant to be legal: %s", text)
			continue
		}
		data, _ := hex.DecodeString(wanted.of(i))
		records = append(records, generic(rtype, data))
		for range 3 {
			records = append(records, spoilText(random, text), generic(rtype, spoilData(random, data)))
		}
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
		want := wanted.of(i)
		if want == refused {
			refusals++
		}
		if want == refused && got.of(i) != refused && !mayDepart.MatchString(text) {
			// BIND sometimes blames a line for its neighbour's mistake.
			if alone, _ := binds(t, []string{text}); alone.of(0) == got.of(i) {
				continue
			}
		}
		switch {
		case got.of(i) != want && (want != refused || !mayDepart.MatchString(text)):
			t.Errorf("%.200s\n got %.120s\nBIND %.120s", text, got.of(i), want)
		case got.of(i) == want && reloaded.of(i) != want:
			t.Errorf("%.200s\nBIND's dump loads as %.120s", text, reloaded.of(i))
		}
	}
	t.Logf("%d records, of which BIND refuses %d", len(records), refusals)
	if refusals < len(records)/10 {
		t.Errorf("only %d of %d records are mistakes", refusals, len(records))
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
