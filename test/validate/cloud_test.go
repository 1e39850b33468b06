package validate

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/stock"
)

func TestAnAliasIntoACloudStaysHere(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	clouds := aliases.Clouds()
	for cloud := range clouds {
		t.Run(cloud, func(t *testing.T) {
			router := answering(t, func(query, reply *dns.Msg) {
				name := query.Question[0].Name
				if zone, ok := strings.CutSuffix(name, ".corp."); ok {
					reply.Answer = []dns.RR{mustRR(name + " 60 CNAME db." + zone + ".test.")}
				} else if name != "." {
					t.Errorf("%s was sent out", name)
				}
			})
			dir := harness.Dir(t)
			// Each line may be a handler of its own.
			first := stock.Text(clouds.Use(t, cloud, dir))
			second := strings.Replace(first, stock.Zone, "two.test.", 1)
			s := harness.CoreDNS(t, dir, harness.Port(t), ".:{port} {\n{bind}\n"+first+"\n"+second+
				"\nvalidate {\ninsecure corp\n}\nforward . "+router+"\n}")
			for _, name := range []string{"own.corp", "two.corp"} {
				if m := harness.Ask(t, s.Addr, name, dns.TypeA); m.Rcode != dns.RcodeSuccess || len(m.Answer) != 1 {
					t.Error(m)
				}
			}
		})
	}
}
