package rrsetguard

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/packed"
)

// fastudp sends a reply past the guard if packed calls it clean.
func TestTheGuardFindsNothingInWhatPackedCallsClean(t *testing.T) {
	const a, upperA, b = "\x01a\x00", "\x01A\x00", "\x01b\x00"
	zeros := string(make([]byte, 20))
	data := []packed.Record{
		{Type: dns.TypeA, Data: "1234"}, {Type: dns.TypeA, Data: "1235"}, {Type: dns.TypeCNAME, Data: a},
		{Type: dns.TypeCNAME, Data: b}, {Type: dns.TypeNS, Data: a}, {Type: dns.TypeNS, Data: upperA},
		{Type: dns.TypeNS, Data: b}, {Type: dns.TypeMX, Data: "00" + upperA}, {Type: dns.TypeSOA, Data: a + a + zeros},
		{Type: dns.TypeRRSIG, Data: "\x00\x01" + zeros[:16] + a + "x"},
		{Type: dns.TypeRRSIG, Data: "\x00\x06" + zeros[:16] + a + "x"},
		{Type: dns.TypeNSEC, Data: a + "\x00\x01\x40"}, {Type: dns.TypeNSEC, Data: upperA + "\x00\x01\x40"},
	}
	r, clean := rand.New(rand.NewPCG(1, 2)), 0
	for range 100_000 {
		reply := packed.Reply{AA: r.IntN(2) == 0, Rcode: []int{dns.RcodeSuccess, dns.RcodeNameError}[r.IntN(2)]}
		for range 1 + r.IntN(4) {
			rec := data[r.IntN(len(data))]
			rec.Owner = []string{"", upperA, b, "\x00"}[r.IntN(4)]
			rec.TTL = []uint32{5, 5, 5, 5, 5, 5, 6, 100, math.MaxInt32 + 1}[r.IntN(9)]
			reply.Add(r.IntN(3), rec)
		}
		query := new(dns.Msg).SetQuestion("a.", []uint16{dns.TypeA, dns.TypeSOA, dns.TypeNS}[r.IntN(3)])
		q, maxTTL := packed.QueryOf(a, query), []uint32{50, math.MaxInt32}[r.IntN(2)]
		if !reply.SurelyClean(&q, maxTTL) {
			continue
		}
		clean++
		if _, found := (Guard{MaxTTL: maxTTL}).Apply(reply.Msg(query), Client{Size: 4096}); found != nil {
			t.Fatalf("%v in\n%v", found, reply.Msg(query))
		}
	}
	if clean < 20_000 {
		t.Errorf("only %d replies were called clean", clean)
	}
}
