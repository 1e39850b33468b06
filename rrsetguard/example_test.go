package rrsetguard_test

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/rrsetguard"
)

func ExampleGuard_Apply() {
	reply := new(dns.Msg).SetQuestion("www.example.", dns.TypeA)
	for _, text := range []string{
		"www.example. 300 A 192.0.2.1", "www.example. 60 A 192.0.2.2", "WWW.example. 60 A 192.0.2.1",
	} {
		rr, _ := dns.NewRR(text)
		reply.Answer = append(reply.Answer, rr)
	}

	reply, findings := rrsetguard.Guard{}.Apply(reply, rrsetguard.Client{Size: 1232})

	for _, f := range findings {
		fmt.Println(f)
	}
	fmt.Println(len(reply.Answer), "records, TTL", reply.Answer[0].Header().Ttl)
	// Output:
	// unequal_ttl: www.example. A: the TTLs of an RRSet differ (RFC 2181 section 5.2): repaired
	// duplicate: www.example. A: a record is repeated (RFC 2181 section 5): repaired
	// 2 records, TTL 60
}
