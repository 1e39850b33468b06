package guard

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestZoneCheck(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "clean", apex)
	harness.WriteFile(t, dir, "warned", apex+"ns A 127.0.0.1\n")
	harness.WriteFile(t, dir, "faulty", faulty+"$INCLUDE part\n")
	harness.WriteFile(t, dir, "part", "\nns CNAME x.\n")
	for args, want := range map[string]struct {
		status int
		lines  string
	}{
		"clean":                  {0, ""},
		"warned":                 {0, "warned:6: warning"},
		"clean --origin Example": {0, ""},
		"missing warned":         {2, "warned:6: warning"},
		"":                       {2, ""},
		"faulty clean": {1,
			"faulty:4: error faulty:8: error faulty:9: warning faulty:9: error faulty:10: error faulty:12: error " +
				"part:2: error"},
	} {
		r := harness.Dnskeel(t, dir, strings.Fields("zone check "+args)...)
		got := regexp.MustCompile(`(?m): [^:\n]+ .*\(RFC 2181 section [\d.]+\)$`).ReplaceAllString(r.Stdout, "")
		if r.Status != want.status || strings.Join(strings.Fields(got), " ") != want.lines {
			t.Errorf("%s: status %d\n%s%s", args, r.Status, r.Stdout, r.Stderr)
		}
	}
	var problems []struct {
		File, Severity string
		Line           int
	}
	harness.Must(t, json.Unmarshal([]byte(harness.Dnskeel(t, dir, "zone", "check", "--json", "clean", "warned").Stdout),
		&problems))
	if fmt.Sprint(problems) != "[{warned warning 6}]" {
		t.Error(problems)
	}
}

// What real tools write is clean, and $GENERATE means what it does to BIND.
func TestZoneCheckOnTheOutputOfPeers(t *testing.T) {
	t.Parallel()
	const generated = "$GENERATE 9-30/7 h${1,3,x}.${0,3,n} A 192.0.2.$\n$GENERATE 1-2 m$ 1h30m MX \"$ ns\"\n"
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "example.", Sign: "-3 -", Records: generated},
		harness.Zone{Name: "sub.example."})
	named := harness.BIND(t, h.Dir, harness.Port(t), "recursion no; allow-transfer { any; };",
		fmt.Sprintf(`zone "example" { type primary; file %q; };`, h.File("example.")))
	harness.WaitSerial(t, named.Addr, "example", 1)
	pasted := harness.RunTool(t, h.Dir, "dig", "@127.0.0.1", "-p", fmt.Sprint(named.Port()), "+multi", "example",
		"AXFR")
	files := []string{h.File("."), h.File("example."), harness.WriteFile(t, h.Dir, "pasted", pasted)}
	if root, ok := harness.SharedData("root-2017082100-signed.zone"); ok {
		files = append(files, root)
	} else {
		t.Log("SKIPPED: the root zone is absent")
	}
	if r := harness.Dnskeel(t, h.Dir, append([]string{"zone", "check"}, files...)...); r.Status != 0 || r.Stdout != "" {
		t.Errorf("%.3000s%s", r.Stdout, r.Stderr)
	}
	both := harness.WriteFile(t, h.Dir, "both", pasted+"$TTL 300\n"+generated)
	if r := harness.Dnskeel(t, h.Dir, "zone", "check", both); r.Status != 0 ||
		strings.Count(r.Stdout, "is a duplicate") != 6 {
		t.Error(r.Stdout)
	}
}
