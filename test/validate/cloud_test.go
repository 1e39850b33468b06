package validate

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// The namespace keeps the AWS client from reaching anything but the mock.
func TestAnAliasIntoRoute53StaysHere(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if path.Base(r.URL.Path) != "rrset" {
			fmt.Fprint(w, "<ListHostedZonesByNameResponse/>")
			return
		}
		fmt.Fprint(w, "<ListResourceRecordSetsResponse/>")
	}))
	defer api.Close()
	dir := harness.Dir(t)
	empty := harness.WriteFile(t, dir, "empty", "")
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": api.URL, "AWS_REGION": "test", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_PROFILE": "",
		"AWS_CONFIG_FILE": empty, "AWS_SHARED_CREDENTIALS_FILE": empty,
	} {
		t.Setenv(name, value)
	}
	router := answering(t, func(query, reply *dns.Msg) {
		name := query.Question[0].Name
		if zone, ok := strings.CutSuffix(name, ".corp."); ok {
			reply.Answer = []dns.RR{mustRR(name + " 60 CNAME db." + zone + ".test.")}
		} else if name != "." {
			t.Errorf("%s was sent out", name)
		}
	})
	s := harness.CoreDNS(t, dir, harness.Port(t), ".:{port} {\n{bind}\nroute53 one.test.:Z1\nroute53 two.test.:Z2\n"+
		"validate {\ninsecure corp\n}\nforward . "+router+"\n}")
	for _, name := range []string{"one.corp", "two.corp"} {
		if m := harness.Ask(t, s.Addr, name, dns.TypeA); m.Rcode != dns.RcodeSuccess || len(m.Answer) != 1 {
			t.Error(m)
		}
	}
}
