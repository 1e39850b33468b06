package record

import (
	"encoding/base32"
	"errors"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

func TestDataKey(t *testing.T) {
	for _, c := range []struct {
		a, b                     string
		sameUnsigned, sameSigned bool
	}{
		{"MX 1 A.test.", `MX 1 \097.test.`, true, true},
		{"MX 1 a.test.", "MX 2 a.test.", false, false},
		{"HTTPS 1 A.test.", "HTTPS 1 a.test.", true, false},
		{"NSEC A.test. A", "NSEC a.test. A", true, false},
		{"TXT A", "TXT a", false, false},
		{"DS 1 13 2 AB", "DS 1 13 2 ab", true, true},
	} {
		a, errA := dns.NewRR(". " + c.a)
		b, errB := dns.NewRR(". " + c.b)
		if err := errors.Join(errA, errB); err != nil {
			t.Fatal(err)
		}
		for signed, want := range map[bool]bool{false: c.sameUnsigned, true: c.sameSigned} {
			if got := DataKey(a, signed) == DataKey(b, signed); got != want {
				t.Errorf("%s and %s, signed %v: same is %v", c.a, c.b, signed, got)
			}
		}
	}
}

// The value is from RFC 5155 appendix A.
func TestNSEC3Hash(t *testing.T) {
	sum := NSEC3Hash(dnsname.MustParse("a.example"), "\xaa\xbb\xcc\xdd", 12)
	if got := base32.HexEncoding.EncodeToString(sum[:]); got != "35MTHGPGCU1QG68FAB165KLNSNK3DPVL" {
		t.Errorf("got %s", got)
	}
}
