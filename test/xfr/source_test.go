package xfr

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestSourceDynupdate(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	conf := corefile(fmt.Sprintf("source dynupdate\n%s\nsecondaries %s key xfr\ndirectory db", keyLine, h.Addr(port)),
		"tsig {\nsecret xfr. "+secret+"\n}", "dynupdate {\nfile zone\ndatabase updates.db\nallow xfr. * *\n}")
	p := h.CoreDNS(t, dir, h.Port(t), conf)
	s := secondaries["Knot"](t, port, p.Port())
	h.WaitSerial(t, s.Addr, origin, 1)
	for serial := uint32(2); serial <= 3; serial++ {
		update := new(dns.Msg).SetUpdate(origin)
		update.Insert(parseZone(t, fmt.Sprintf("new 60 TXT v%d", serial)))
		reply, err := exchangeFrom("tcp", "127.0.0.1", p.Addr, sign(update))
		h.Must(t, err)
		wantRcode(t, reply, dns.RcodeSuccess)
		h.WaitSerial(t, s.Addr, origin, serial)
		p.WaitLog(fmt.Sprintf("IXFR to 127.0.0.1: the changes from serial %d to %d", serial-1, serial))
		if !p.Reload(conf) {
			t.Fatal("the reload failed")
		}
	}
	wantSame(t, transfer(t, s.Addr, sign(axfr())), transfer(t, p.Addr, sign(axfr())))
}

// standInAPI is an API server with one namespace, whose services are added by a channel.
func standInAPI(t *testing.T, services <-chan string) string {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		resource := path.Base(r.URL.Path)
		switch query := r.URL.Query(); {
		case query.Has("sendInitialEvents"):
			w.WriteHeader(http.StatusBadRequest)
		case !query.Has("watch"):
			fmt.Fprintf(w, `{"metadata":{"resourceVersion":"1"},%s}`, map[string]string{
				"namespaces":     `"apiVersion":"v1","kind":"NamespaceList","items":[{"metadata":{"name":"default"}}]`,
				"services":       `"apiVersion":"v1","kind":"ServiceList"`,
				"endpointslices": `"apiVersion":"discovery.k8s.io/v1","kind":"EndpointSliceList"`,
			}[resource])
		default:
			events := map[string]<-chan string{"services": services}[resource]
			for i := 2; http.NewResponseController(w).Flush() == nil; i++ {
				select {
				case name := <-events:
					fmt.Fprintf(w,
						`{"type":"ADDED","object":{"apiVersion":"v1","kind":"Service",
						"metadata":{"name":%q,"namespace":"default","resourceVersion":"%d"},
						"spec":{"type":"ClusterIP","clusterIP":"127.0.1.%[2]d","clusterIPs":["127.0.1.%[2]d"],
						"ports":[{"port":80}]}}}`, name, i)
				case <-r.Context().Done():
					return
				}
			}
		}
	}))
	t.Cleanup(api.Close)
	return api.URL
}

func TestSourceKubernetes(t *testing.T) {
	t.Parallel()
	services, port := make(chan string, 10), h.Port(t)
	services <- "first"
	p := serve(t, fmt.Sprintf("source kubernetes\n%s\nsecondaries %s key xfr", keyLine, h.Addr(port)),
		"cache", "kubernetes {\nendpoint "+standInAPI(t, services)+"\n}")
	resolves := func(addr, service string) {
		h.Eventually(t, service, func() bool {
			return len(h.Ask(t, addr, service+".default.svc."+origin, dns.TypeA).Answer) == 1
		})
	}
	resolves(p.Addr, "first")
	s := h.CoreDNS(t, h.Dir(t), port, corefile("transfer from "+p.Addr+" key xfr\n"+keyLine))
	resolves(s.Addr, "first")
	services <- "second"
	resolves(s.Addr, "second")
	s.WaitLog("IXFR from " + p.Addr)
	p.WaitLog("IXFR to 127.0.0.1: the whole zone")
}
