package caa_test

import (
	"context"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
)

func ExampleDecide() {
	set := []caa.Record{{Tag: "issue", Value: "ca.example.net"}, {Tag: "issuewild", Value: ";"}}
	for _, name := range []string{"www.example.com", "*.example.com"} {
		v, _ := caa.Decide(caa.Request{Issuers: []string{"ca.example.net"}}, name, set)
		fmt.Println(name, v.Outcome, "by", v.Record)
	}
	// Output:
	// www.example.com permitted by 0 issue "ca.example.net"
	// *.example.com denied by 0 issuewild ";"
}

func ExampleChecker_Check() {
	// A real Exchange asks a recursive resolver, and a real Checker has a
	// Validator from dnssec.New in place of NoDNSSEC.
	exchange := func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		reply := new(dns.Msg).SetReply(query)
		reply.RecursionAvailable = true
		if name := query.Question[0].Name; name == "example.com." {
			reply.Answer = []dns.RR{caa.Record{Tag: "issue", Value: "ca.example.net"}.RR(name, 3600)}
		}
		return reply, nil
	}
	checker := caa.Checker{Exchange: exchange, NoDNSSEC: true}

	result, err := checker.Check(context.Background(),
		caa.Request{Issuers: []string{"other.example"}, Names: []string{"www.example.com"}})
	if err != nil {
		panic(err)
	}
	d := result.Names[0]
	fmt.Println(result.Outcome, "at", d.Owner, "- add", d.Add)
	// Output: denied at example.com. - add 0 issue "other.example"
}
