package fit

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"
)

// rrsetguard tests what is kept. Here the quick estimate is held to the real length.
func FuzzSurelyFits(f *testing.F) {
	m := new(dns.Msg).SetQuestion("a.test.", dns.TypeMX).SetEdns0(1232, true)
	for i := range 30 {
		rr, _ := dns.NewRR(fmt.Sprintf("a.test. MX %d mail%[1]d.a.test.", i))
		m.Answer = append(m.Answer, rr)
		wire, err := m.Pack()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		m := new(dns.Msg)
		if m.Unpack(wire) != nil {
			return
		}
		if length := compressedLen(m); surelyFits(m, length-1, true) || surelyFits(m, length-1, false) {
			t.Fatalf("%d bytes were taken to fit in one less:\n%v", length, m)
		}
	})
}
