package kube

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestEveryQueryOfTheDashboardHasData(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	h, dir := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test."}), harness.Dir(t)
	upstream := h.Serve(t)
	harness.WriteFile(t, dir, "hints", ". NS a.\na. A 127.0.0.1\n")
	harness.WriteFile(t, dir, "zone", "@ 300 SOA ns host 7 3600 600 86400 300\n@ 300 NS ns.test.\n")
	primary := harness.BIND(t, dir, harness.Port(t), "recursion no;",
		`zone "own" { type primary; file "zone"; allow-transfer { any; }; };`)
	s := harness.CoreDNS(t, dir, harness.Port(t),
		fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nprometheus 127.0.0.1:9153\n"+
			"nta {\nanchor a.test until %s\n}\nixfrsec own {\ntransfer from %s\n}\nvalidate {\ntrust_anchor %s\n}\n"+
			"forward test %s\nrecurse {\nhints hints\nstub . %[4]s\n}\n}", in(time.Hour), primary.Addr, h.Anchor,
			upstream.Addr))
	harness.WriteFile(t, dir, "prometheus.yml",
		"scrape_configs: [{job_name: dns, scrape_interval: 200ms, static_configs: [{targets: ['127.0.0.1:9153']}]}]")
	harness.Start(t, dir, "Server is ready", harness.Tool(t, "prometheus"), "--config.file=prometheus.yml",
		"--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:9090")

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text := harness.ReadFile(t, filepath.Join(harness.Root(), "deploy/chart/dashboard.json"))
	harness.Must(t, json.Unmarshal([]byte(text), &dashboard))
	queries, variables := 0, strings.NewReplacer("$job", "dns", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries++
			harness.Eventually(t, "data for "+target.Expr, func() bool {
				harness.Ask(t, s.Addr, "test", dns.TypeSOA)
				return hasData(t, variables.Replace(target.Expr))
			})
		}
	}
	if queries != strings.Count(text, `"expr"`) || queries == 0 {
		t.Errorf("%d queries were run", queries)
	}
}

func hasData(t *testing.T, query string) bool {
	resp, err := http.Get("http://127.0.0.1:9090/api/v1/query?query=" + url.QueryEscape(query))
	harness.Must(t, err)
	defer resp.Body.Close()
	var reply struct {
		Error string
		Data  struct {
			Result []struct{ Value [2]json.RawMessage }
		}
	}
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil || reply.Error != "" {
		t.Fatalf("%s: %v %s", query, err, reply.Error)
	}
	return len(reply.Data.Result) > 0 && string(reply.Data.Result[0].Value[1]) != `"NaN"`
}
