package validate

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/test/harness"
)

func questions() (all []dns.Question) {
	add := func(zone string, names []string, types ...uint16) {
		for _, name := range names {
			for _, qtype := range types {
				all = append(all, dns.Question{Name: join(name, zone), Qtype: qtype})
			}
		}
	}
	for _, zone := range shapeZones {
		add(zone, shapeNames, dns.TypeA, dns.TypeTXT, dns.TypeMX, dns.TypeCNAME, dns.TypeDS, dns.TypeNS, dns.TypeSOA,
			dns.TypeDNSKEY, dns.TypeCAA, dns.TypeDNAME)
		add(zone, []string{"www", "nope", "alias", "ent"}, dns.TypeANY)
		add(zone, []string{"www", "nope", "ent"}, dns.TypeNSEC)
		add(zone, []string{"www", "nope"}, dns.TypeRRSIG)
	}
	for _, z := range simpleZones {
		add(z.Name, []string{"@", "www", "nope", "x.wild"}, dns.TypeA, dns.TypeTXT, dns.TypeDS, dns.TypeDNSKEY)
	}
	add(".", []string{"@"}, dns.TypeSOA, dns.TypeDNSKEY, dns.TypeA)
	add("", []string{"nope", "test"}, dns.TypeA, dns.TypeDS)
	return all
}

// data returns the answer without signatures and TTLs.
func data(records []dns.RR) string {
	var lines []string
	for _, rr := range records {
		if rr = dns.Copy(rr); rr.Header().Rrtype != dns.TypeRRSIG {
			rr.Header().Ttl = 0
			lines = append(lines, strings.ToLower(rr.String()))
		}
	}
	slices.Sort(lines)
	return strings.Join(slices.Compact(lines), "\n")
}

func agreesWithUnbound(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	ours := start(t, h.Anchor, upstream.Addr, "sha1 validate", "")
	peer := fmt.Sprintf("  trust-anchor-file: %q\n  val-nsec3-keysize-iterations: \"1024 50 2048 50 4096 50\"\n"+
		"  aggressive-nsec: no\n  harden-below-nxdomain: no\n", h.Anchor)
	unbound := harness.Unbound(t, upstream.Port(), peer)

	for _, z := range simpleZones {
		if got := status(harness.Ask(t, ours.Addr, "www."+z.Name, dns.TypeA)); got != z.want {
			t.Errorf("www.%s is %s, want %s", z.Name, got, z.want)
		}
	}
	seen := map[string]int{}
	for _, q := range questions() {
		want := harness.Ask(t, unbound.Addr, q.Name, q.Qtype)
		if belowDNAME := strings.Contains(q.Name, ".dname.") || strings.Contains(q.Name, ".dplain."); belowDNAME &&
			(q.Qtype == dns.TypeCNAME || q.Qtype == dns.TypeDNAME) && status(want) == "bogus" {
			// Unbound 1.17 rejects these good replies.
			if got := harness.Ask(t, ours.Addr, q.Name, q.Qtype); status(got) == "bogus" ||
				q.Qtype == dns.TypeCNAME && status(got) != "secure" {
				t.Errorf("below a DNAME:\n%v", got)
			}
			continue
		}
		seen[status(want)]++
		for _, pass := range []string{"fresh", "cached"} {
			got := harness.Ask(t, ours.Addr, q.Name, q.Qtype)
			if got.Rcode != want.Rcode || got.AuthenticatedData != want.AuthenticatedData {
				t.Errorf("%s %s (%s): we say %s %s, Unbound %s %s\n%v", q.Name, dns.Type(q.Qtype), pass,
					dns.RcodeToString[got.Rcode], status(got), dns.RcodeToString[want.Rcode], status(want),
					got.IsEdns0())
				break
			}
			if q.Qtype != dns.TypeANY && data(got.Answer) != data(want.Answer) {
				t.Errorf("%s %s (%s): we answer\n%s\nand Unbound\n%s", q.Name, dns.Type(q.Qtype), pass,
					data(got.Answer), data(want.Answer))
				break
			}
		}
	}
	t.Logf("compared: %v", seen)
	if min(seen["secure"], seen["insecure"], seen["bogus"]) < 100 {
		t.Errorf("too few of some status: %v", seen)
	}

	// What we keep of a reply must be enough for a validator behind us.
	behind := harness.Unbound(t, ours.Port(), peer)
	for _, q := range questions() {
		if q.Qtype != dns.TypeA {
			continue
		}
		if got, want := harness.Ask(t, behind.Addr, q.Name, q.Qtype), harness.Ask(t, unbound.Addr, q.Name,
			q.Qtype); status(got) != status(want) {
			t.Errorf("%s is %s for an Unbound behind us, want %s", q.Name, status(got), status(want))
		}
	}
}

// alterations returns reply with each of its records removed, and with one
// random bit of each flipped, and with its rcode swapped.
func alterations(reply *dns.Msg, random *rand.Rand) (all []*dns.Msg) {
	for section := range 2 {
		pick := func(m *dns.Msg) *[]dns.RR { return []*[]dns.RR{&m.Answer, &m.Ns}[section] }
		for i, rr := range *pick(reply) {
			removed := reply.Copy()
			*pick(removed) = slices.Delete(*pick(removed), i, i+1)
			all = append(all, removed)

			wire := make([]byte, dns.Len(rr)+16)
			end, _ := dns.PackRR(record.Repackable(dns.Copy(rr)), wire, 0, nil, false)
			wire[random.IntN(end)] ^= 1 << random.IntN(8)
			if flipped, _, err := dns.UnpackRR(wire[:end], 0); err == nil {
				altered := reply.Copy()
				(*pick(altered))[i] = flipped
				all = append(all, altered)
			}
		}
	}
	swapped := reply.Copy()
	swapped.Rcode ^= dns.RcodeNameError
	return append(all, swapped)
}

// noSingleAlteration alters the replies to key lookups as well as the answer.
func noSingleAlteration(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	anchors, err := dnssec.ReadAnchors(h.Anchor)
	harness.Must(t, err)
	var (
		recorded = map[dns.Question]*dns.Msg{}
		asked    []dns.Question
	)
	exchange := func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		q := query.Question[0]
		asked = append(asked, q)
		if recorded[q] == nil {
			recorded[q] = harness.Exchange(t, "tcp", upstream.Addr, query)
		}
		return recorded[q], nil
	}
	warm, err := dnssec.New(dnssec.Config{Anchors: anchors, Exchange: exchange})
	harness.Must(t, err)

	random, tried, failed := rand.New(rand.NewPCG(4035, 5155)), 0, 0
	for _, q := range questions() {
		// Any subset of the RRSets is a right answer to ANY (RFC 8482).
		// A zone over the iteration limit cannot prove that a name is no delegation.
		if q.Qtype == dns.TypeANY || strings.HasSuffix(q.Name, "iter51.test.") ||
			q.Qtype != dns.TypeA && random.IntN(4) > 0 && !harness.Long() {
			continue
		}
		asked = nil
		want := warm.Using(exchange).Resolve(t.Context(), q.Name, q.Qtype)
		if want.Status != dnssec.Secure {
			continue
		}
		targets := []dns.Question{asked[0], asked[1+random.IntN(len(asked)-1)]}
		warm.Resolve(t.Context(), q.Name, q.Qtype)
		for i, target := range targets {
			genuine := recorded[target]
			for _, altered := range alterations(genuine, random) {
				recorded[target] = altered
				v := warm.Using(exchange)
				if i == 0 && q.Qtype != dns.TypeDS && q.Qtype != dns.TypeDNSKEY {
					v = warm
				}
				got := v.Resolve(t.Context(), q.Name, q.Qtype)
				tried++
				if got.Failed() {
					failed++
				} else if got.Status != dnssec.Secure || got.Rcode != want.Rcode ||
					data(got.Answer) != data(want.Answer) {
					t.Fatalf("%v became %+v through\n%v\ninstead of\n%v", q, got, altered, genuine)
				}
			}
			recorded[target] = genuine
		}
	}
	t.Logf("%d alterations, %d rejected, the rest harmless", tried, failed)
	if failed < 2000 {
		t.Error("too few alterations were tried")
	}
}
