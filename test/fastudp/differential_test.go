//go:build linux

// Package fastudp compares the built binary with and without that plugin.
package fastudp

import (
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

var records = `
a A 192.0.2.1
a AAAA 2001:db8::1
a CAA 0 issue "ca\\\\example"
a HTTPS 1 . alpn=h2
MiXed TXT "caf\195\169" ""
alias CNAME a
toalias MX 10 alias
out CNAME a.nsec.test.
dangling CNAME nowhere
mail MX 10 a
_s._tcp SRV 1 1 1 a
*.wild A 192.0.2.2
*.wildalias CNAME a
moved DNAME nsec.test.
below.empty A 192.0.2.3
cut NS ns.cut
ns.cut A 127.0.0.1
long 90000 A 192.0.2.4
` + numbered(12, "some A 192.0.2.%d") + numbered(100, "many A 192.0.2.%d") + numbered(5, `text TXT "%0200d"`)

func numbered(n int, format string) (text string) {
	for i := range n {
		text += fmt.Sprintf(format+"\n", i)
	}
	return text
}

var (
	zones  = []string{"nsec.test.", "nsec3.test.", "plain.test.", "expired.test."}
	owners = strings.Fields("a a a mixed alias toalias out dangling mail _s._tcp x.wild x.wildalias a.moved empty " +
		`none cut x.cut long some many text *.wild a\.b`)
	types = []uint16{
		dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeAAAA, dns.TypeTXT, dns.TypeMX, dns.TypeSRV, dns.TypeCAA,
		dns.TypeHTTPS, dns.TypeNS, dns.TypeSOA, dns.TypeCNAME, dns.TypeDS, dns.TypeRRSIG, dns.TypeHINFO, dns.TypeANY,
		999,
	}
)

func hierarchy(t *testing.T) *h.Hierarchy {
	return h.Sign(t, h.Zone{Name: "."}, h.Zone{Name: "test."}, h.Zone{Name: zones[0], Records: records},
		h.Zone{Name: zones[1], Records: records, Sign: "-3 ab"}, h.Zone{
			Name: zones[2], Records: records, Unsigned: true,
		},
		h.Zone{Name: zones[3], Records: records, Sign: h.Expired})
}

const secret = "c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0"

// randomQuery returns mostly ordinary queries, and some of each odd kind.
func randomQuery(t *testing.T, r *rand.Rand) []byte {
	oneIn := func(n int) bool { return r.IntN(n) == 0 }
	name := zones[r.IntN(len(zones))]
	if !oneIn(12) {
		name = owners[r.IntN(len(owners))] + "." + name
	}
	if oneIn(4) {
		name = strings.Map(func(c rune) rune { return []rune{c, unicode.ToUpper(c)}[r.IntN(2)] }, name)
	}
	m := new(dns.Msg).SetQuestion(name, types[r.IntN(len(types))])
	m.Id, m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData = uint16(r.Uint32()), !oneIn(10), oneIn(15),
		oneIn(3)
	if !oneIn(4) {
		opt := m.SetEdns0([]uint16{0, 512, 700, 1232, 1232, 4096}[r.IntN(6)], oneIn(2)).IsEdns0()
		options := []dns.EDNS0{
			&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: strings.Repeat("ab", []int{8, 8, 24, 5}[r.IntN(4)])},
			&dns.EDNS0_NSID{Code: dns.EDNS0NSID}, &dns.EDNS0_PADDING{Padding: make([]byte, r.IntN(600))},
		}
		if oneIn(4) {
			opt.Option = options[:1]
		} else if oneIn(15) {
			opt.Option = options[r.IntN(3):]
		}
	}
	wire, err := m.Pack()
	switch {
	case oneIn(30):
		m.SetTsig([]string{"key.", "other."}[r.IntN(2)], dns.HmacSHA256, 300, time.Now().Unix())
		wire, _, err = dns.TsigGenerate(m, []string{secret, "d3Jvbmc="}[r.IntN(2)], "", false)
	case oneIn(30):
		wire = wire[:12+r.IntN(len(wire)-12)]
	case oneIn(10): // One bit in the counts, flags, type, class or OPT record, but not QR.
		at := []int{2 + r.IntN(10), len(wire) - 1 - r.IntN(4), len(wire) - 1 - r.IntN(11)}[r.IntN(3)]
		wire[at] ^= 1 << r.IntN(7)
	}
	h.Must(t, err)
	return wire
}

func dial(t *testing.T, addr string) net.Conn {
	conn, err := net.Dial("udp", addr)
	h.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func roundTrip(t *testing.T, conn net.Conn, query []byte) []byte {
	t.Helper()
	h.Must(t, conn.SetDeadline(time.Now().Add(h.Patience)))
	_, err := conn.Write(query)
	h.Must(t, err)
	reply := make([]byte, dns.MaxMsgSize)
	n, err := conn.Read(reply)
	if err != nil {
		t.Fatalf("%x: %v", query, err)
	}
	return reply[:n]
}

// timeless returns a reply as text, without what follows the clock, and its TTLs.
func timeless(t *testing.T, wire []byte) (text string, ttls []int) {
	m := new(dns.Msg)
	h.Must(t, m.Unpack(wire))
	for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
		switch rr := rr.(type) {
		case *dns.TSIG:
			rr.TimeSigned, rr.MAC, rr.OtherData = 0, "", ""
		case *dns.OPT:
			for _, o := range rr.Option {
				if c, ok := o.(*dns.EDNS0_COOKIE); ok && len(c.Cookie) > 24 {
					c.Cookie = c.Cookie[:24]
				}
			}
		default:
			ttls, rr.Header().Ttl = append(ttls, int(rr.Header().Ttl)), 0
		}
	}
	return fmt.Sprintf("%d bytes\n%v", len(wire), m), ttls
}

var exactMetric = regexp.MustCompile(`(?m)^coredns_(dns_\w+_(total|count)|dns_request_size_bytes_bucket|` +
	`validate_responses_total|rrsetguard_findings_total|cache_requests_total|panics_total)\b.*$`)

func TestRandomQueriesGetTheSameRepliesAndCounts(t *testing.T) {
	signed := hierarchy(t)
	validate := fmt.Sprintf("validate {\ntrust_anchor %s\n%%s\n}\nforward . %s\n", signed.Anchor, signed.Serve(t).Addr)
	own := func(zone, more string) string {
		return fmt.Sprintf("ixfrsec %s {\nfile %s\n%s\n}\n", zone, signed.File(zone), more)
	}
	allOwn := own(zones[0], "key key. hmac-sha256 "+secret) + own(zones[1], "max_udp_size 4096") +
		own(zones[2], "max_udp_size 600") + own(zones[3], "rate_limit 1000000")
	for title, lines := range map[string]string{
		"validate":       fmt.Sprintf(validate, ""),
		"guarded, audit": "rrsetguard {\nmax_ttl 1h\n}\nnta\ncache\n" + fmt.Sprintf(validate, "mode audit"),
		"ixfrsec":        allOwn,
		"guarded zones":  "rrsetguard {\nmode strict\nmax_ttl 1h\n}\ncache\n" + allOwn,
		"both": "rrsetguard\nnta\ncaa nsec.test\n" + own(zones[2], "fallthrough") +
			fmt.Sprintf(validate, ""),
		"two blocks": own(zones[0], "") + "}\nnsec3.test:{port} {\n{bind}\n{metrics}\n" + own(zones[1], ""),
	} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			var servers [2]server
			var conns [2]net.Conn
			for i, loop := range []string{"# without fastudp", "fastudp"} {
				servers[i] = start(t, loop+"\nerrors\n"+lines)
				conns[i] = dial(t, servers[i].Addr)
			}
			r := rand.New(rand.NewPCG(18, uint64(len(title))))
			for range 5000 {
				query := randomQuery(t, r)
				want, wantTTLs := timeless(t, roundTrip(t, conns[0], query))
				got, gotTTLs := timeless(t, roundTrip(t, conns[1], query))
				// The two may have cached a reply in different seconds.
				near := func(a, b int) bool { return max(a-b, b-a) <= 5 }
				if got != want || !slices.EqualFunc(gotTTLs, wantTTLs, near) {
					t.Fatalf("%x got %s\nwith TTLs %v; expected %s\nwith TTLs %v", query, got, gotTTLs, want, wantTTLs)
				}
			}
			if byWire := servers[1].count(t, "wire"); byWire < 500 {
				t.Errorf("only %v replies went from wire to wire", byWire)
			}
			counts := func(s server) []string {
				page := strings.ReplaceAll(h.Metrics(t, s.metrics), fmt.Sprint(":", s.Port()), ":53")
				return exactMetric.FindAllString(page, -1)
			}
			// A query is counted after its reply has gone.
			var want, got []string
			defer func() {
				for _, line := range slices.Concat(want, got) {
					if slices.Contains(want, line) != slices.Contains(got, line) {
						t.Logf("with fastudp %v: %s", slices.Contains(got, line), line)
					}
				}
			}()
			h.Eventually(t, "equal counts", func() bool {
				want, got = counts(servers[0]), counts(servers[1])
				return len(want) > 20 && slices.Equal(want, got)
			})
		})
	}
}
