package order

import (
	"slices"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
)

func TestSpliceIntoStock(t *testing.T) {
	got := Splice(dnsserver.Directives)
	chain := strings.Join(got, " ")
	for _, want := range []string{
		"dnstap rrsetguard local", "acl nta cache", "minimal caa template ixfrsec transfer",
		"loop validate forward grpc recurse",
	} {
		if !strings.Contains(chain, want) {
			t.Errorf("no %q in %s", want, chain)
		}
	}
	for _, p := range places {
		if err := check(got, p.name); err != nil {
			t.Error(err)
		}
	}
	if again := Splice(got); !slices.Equal(again, got) {
		t.Errorf("a second splice changed the order: %v", again)
	}
}

func TestWrongPlaceIsNamed(t *testing.T) {
	err := check([]string{"cache", "forward", "validate"}, "validate")
	if err == nil || !strings.Contains(err.Error(), "must come before forward") {
		t.Errorf("got %v", err)
	}
}
