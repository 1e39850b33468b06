package stock

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// acme is the only use of tls that has a handler. The CA never decides, so the challenge stays published.
func acme(zone string) Setup {
	return func(t *testing.T, _ string) Use {
		domain := "dot." + strings.TrimSuffix(zone, ".")
		ca := httptest.NewServer(undecidedCA(domain))
		t.Cleanup(ca.Close)
		return Use{
			Directives: []string{fmt.Sprintf("tls {\nacme %s\nemail a@%[1]s\nca %s/directory\n}", domain, ca.URL)},
			Probe:      harness.Question("_acme-challenge."+domain, dns.TypeTXT), Want: "TXT\t\"",
		}
	}
}

// undecidedCA follows RFC 8555 as far as a pending dns-01 challenge.
func undecidedCA(domain string) http.HandlerFunc {
	const challenge = `{"type":"dns-01","status":"pending","url":"{ca}/challenge","token":"dG9rZW4"}`
	identifier := `{"type":"dns","value":"` + domain + `"}`
	bodies := map[string]string{
		"/directory": `{"newNonce":"{ca}/nonce","newAccount":"{ca}/account","newOrder":"{ca}/order"}`,
		"/account":   `{"status":"valid"}`,
		"/order": `{"status":"pending","identifiers":[` + identifier +
			`],"authorizations":["{ca}/authorization"],"finalize":"{ca}/finalize"}`,
		"/authorization": `{"status":"pending","identifier":` + identifier + `,"challenges":[` + challenge + `]}`,
		"/challenge":     challenge,
	}
	return func(w http.ResponseWriter, r *http.Request) {
		ca := "http://" + r.Host
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Replay-Nonce", "bm9uY2U")
		w.Header().Set("Location", ca+r.URL.Path)
		fmt.Fprint(w, strings.ReplaceAll(bodies[r.URL.Path], "{ca}", ca))
	}
}
