package nta

import (
	"encoding/json"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	_ "github.com/coredns/coredns/plugin/forward"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/nta"
	_ "github.com/dnskeel/dnskeel/plugin/control"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/kube"
	_ "github.com/dnskeel/dnskeel/plugin/validate"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestAnAnchorLetsBadDataThroughWhileItLasts(t *testing.T) {
	for name, validator := range map[string]string{
		"ours": "validate {\ntrust_anchor anchor\n}", "the upstream's": "cache",
	} {
		t.Run(name, func(t *testing.T) {
			s := pt.New(t)
			forward, _ := s.SignedZone()
			corefile := pt.Block("control", "nta {\nstore anchors.json\n}", validator, forward)
			harness.Must(t, s.Load(corefile))
			change := func(method, path, body string, wantRcode int) {
				t.Helper()
				status, reply := s.Call(method, path, body)
				pt.Want(t, reply, status, http.StatusOK)
				pt.Want(t, "rcode after "+method, s.Ask("bad.test", dns.TypeA).Rcode, wantRcode)
			}
			pt.Concurrently(t, s.Expect("bad.test", dns.TypeA, dns.RcodeSuccess, dns.RcodeServerFailure), func() {
				change("GET", "/v1/nta", "", dns.RcodeServerFailure)
				change("POST", "/v1/nta", `{"domain": "bad.test"}`, dns.RcodeSuccess)
				harness.Must(t, s.Load(corefile))
				covered := s.Ask("bad.test", dns.TypeA)
				pt.Want(t, "AD", covered.AuthenticatedData, false)
				pt.Want(t, "the extended error", harness.EDE(covered, dnssec.EDENegativeTrustAnchor) != nil, true)
				change("DELETE", "/v1/nta/bad.test", "", dns.RcodeServerFailure)
			})
			s.Stop()
			harness.Must(t, s.Load(corefile))
			_, history := s.Call("GET", "/v1/nta/history", "")
			pt.WantText(t, history, `"domain":"bad.test."`, `"cause":"removed"`)
		})
	}
}

func TestTheAPIShowsEveryFieldOfAnAnchor(t *testing.T) {
	var status nta.Status
	const fields = `"id":"1","domain":"a.","added":"2030-01-01T00:00:00Z","added_by":"b",` +
		`"expires":"2030-01-02T00:00:00Z","forced":true,"reason":"c","probe":"d","configured":true,` +
		`"ended":"2030-01-03T00:00:00Z","cause":"removed","ended_by":"e","detail":"f",` +
		`"last_check":{"time":"2030-01-04T00:00:00Z","outcome":"broken","detail":"g"}}`
	harness.Must(t, json.Unmarshal([]byte("{"+fields), &status))
	got, err := json.Marshal((&handler{blockName: ".:53"}).describe(status))
	harness.Must(t, err)
	pt.Want(t, "JSON", string(got), `{"block":".:53",`+fields)
}

func TestLimitWaitForTheFirstList(t *testing.T) {
	defer func(began time.Time) { processBegan = began }(processBegan)
	synctest.Test(t, func(t *testing.T) {
		processBegan = time.Now()
		h := &handler{all: &instance{handlers: []*handler{{cluster: new(kube.Store)}}}}
		time.Sleep(30 * time.Second)
		pt.Want(t, "ready at the limit", h.Ready(), false)
		time.Sleep(time.Second)
		pt.Want(t, "ready after it", h.Ready(), true)
	})
}
