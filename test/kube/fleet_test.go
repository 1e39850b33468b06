package kube

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/test/harness"
)

func in(d time.Duration) string { return `"` + time.Now().Add(d).UTC().Format(time.RFC3339) + `"` }

type fleet []*harness.Server

// expect waits until every replica gives www.DOMAIN that status.
func (f fleet) expect(t *testing.T, domain, want string) {
	t.Helper()
	start := time.Now()
	for _, s := range f {
		harness.Eventually(t, domain+" to be "+want, func() bool {
			return harness.Status(t, s.Addr, "www."+domain) == want
		})
	}
	t.Logf("%s was %s everywhere after %v", domain, want, time.Since(start).Round(time.Millisecond))
}

func TestFleet(t *testing.T) {
	zones := []harness.Zone{{Name: "."}, {Name: "test."}, {Name: "mended.test.", Records: "www A 192.0.2.1"}}
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		zones = append(zones, harness.Zone{Name: name + ".test.", Records: "www A 192.0.2.1", Sign: harness.Expired})
	}
	h, c := harness.Sign(t, zones...), newCluster(t)
	relay := harness.NewRelay(t, h.Resolver(t).Addr)
	t.Setenv("KUBECONFIG", c.kubeconfig)
	var replicas fleet
	var metrics []int
	for i, recheck := range []string{"0", "0", "200ms"} {
		metrics = append(metrics, harness.Port(t))
		replicas = append(replicas, harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
			".:{port} {\n{bind}\ncontrol\nnta {\nstore kubernetes\nrecheck %s\n}\nvalidate {\ntrust_anchor %s\n}\n"+
				"forward . %s\nprometheus %s\n}", recheck, h.Anchor, relay.Addr, harness.Addr(metrics[i]))))
	}
	// settle returns once every replica has seen all that was written before.
	settle := func() {
		c.apply("marker", "domain: e.test, until: "+in(time.Hour))
		replicas.expect(t, "e.test", "covered")
		c.must("DELETE", anchorsPath+"/marker", "")
		replicas.expect(t, "e.test", "bogus")
	}

	t.Log("the command, through any replica")
	replicas[0].Must(t, "nta", "add", "a.test", "--reason", "ticket 7")
	harness.ExpectStatus(t, replicas[0].Addr, "www.a.test", "covered")
	replicas.expect(t, "a.test", "covered")
	c.waitState("a.test", "Active")
	if table := c.must("GET", anchorsPath+"?table", ""); !strings.Contains(table,
		`"cells":["a.test","a.test","Active",`) {
		t.Error(table)
	}
	until := replicas[0].Anchors(t, "list")[0].Expires.Format(time.RFC3339)
	replicas[1].Must(t, "nta", "remove", "a.test")
	harness.ExpectStatus(t, replicas[1].Addr, "www.a.test", "bogus")
	replicas.expect(t, "a.test", "bogus")
	if a := replicas[2].Anchors(t, "history")[0]; a.Cause != string(nta.Removed) || a.Reason != "ticket 7" ||
		!strings.Contains(a.AddedBy, "@") || a.EndedBy == "" {
		t.Errorf("%+v", a)
	}
	for range 2 { // the same end time again
		replicas[2].Must(t, "nta", "add", "a.test", "--until", until)
		settle()
		replicas.expect(t, "a.test", "covered")
	}

	t.Log("manifests")
	spec := "domain: B.Test, until: " + in(time.Hour)
	c.apply("partner", spec)
	replicas.expect(t, "b.test", "covered")
	c.waitState("partner", "Active")
	for _, edit := range []string{"domain: b.test, until: " + in(2*time.Hour), spec} {
		c.apply("partner", edit)
		settle()
		replicas.expect(t, "b.test", "covered")
	}
	replicas[0].Must(t, "nta", "remove", "b.test")
	c.apply("partner", spec+", reason: again")
	settle()
	replicas.expect(t, "b.test", "bogus")
	c.waitState("partner", "Removed")

	t.Log("refusals")
	for spec, want := range map[string]string{
		"domain: c.test, until: " + in(30*24*time.Hour):            "max_lifetime 1w",
		`domain: c.test, until: "9999-12-31T23:59:59-05:00"`:       "max_lifetime 1w",
		`domain: ".", until: ` + in(time.Hour):                     "root",
		"domain: c..test, until: " + in(time.Hour):                 "empty label",
		"domain: c.test, probe: x.test/A, until: " + in(time.Hour): "probe",
	} {
		c.apply("wrong", spec)
		if message := c.waitState("wrong", "Refused"); !strings.Contains(message, want) {
			t.Errorf("%s: %s", spec, message)
		}
		replicas.expect(t, "c.test", "bogus")
		c.must("DELETE", anchorsPath+"/wrong", "")
	}
	if status, _ := c.do("PATCH", anchorsPath+"/wrong",
		manifest("wrong", "spec: {domain: c.test}")); status != http.StatusUnprocessableEntity {
		t.Errorf("without an end time: %d", status)
	}

	t.Log("a refused edit")
	refusals := func() (n float64) {
		for _, port := range metrics {
			n += harness.Metric(t, port, "coredns_nta_endings_total", `cause="refused"`)
		}
		return n
	}
	working := "domain: c.test, until: " + in(time.Hour)
	for i, end := range []func(){
		func() {
			c.apply("edited", working)
			c.waitState("edited", "Active")
			c.must("DELETE", anchorsPath+"/edited", "")
		},
		func() { replicas[1].Must(t, "nta", "remove", "c.test") },
	} {
		c.apply("edited", working)
		c.waitState("edited", "Active")
		counted, until := refusals(), in(8*24*time.Hour+time.Duration(i)*time.Hour)
		c.apply("edited", "domain: c.test, until: "+until)
		if message := c.waitState("edited", "Refused"); !strings.Contains(message, "stays off") {
			t.Error(message)
		}
		settle()
		replicas.expect(t, "c.test", "covered")
		if refusals() <= counted || !slices.ContainsFunc(replicas, func(s *harness.Server) bool {
			return strings.Contains(s.Log(), strings.Trim(until, `"`)+" was refused")
		}) {
			t.Error("the refusal was not counted and logged")
		}
		if r := replicas[0].Must(t, "status"); !strings.Contains(r.Stdout, "anchor for c.test. was refused") {
			t.Errorf("%+v", r)
		}
		end()
		replicas.expect(t, "c.test", "bogus")
	}
	c.must("DELETE", anchorsPath+"/edited", "")
	c.apply("typos", working)
	for edit, outcome := range map[string][2]string{
		working + ", probe: www.c.tset/A":          {"Refused", "covered"},
		"domain: c.test, until: " + in(-time.Hour): {"Expired", "bogus"},
	} {
		c.waitState("typos", "Active")
		c.apply("typos", edit)
		c.waitState("typos", outcome[0])
		settle()
		replicas.expect(t, "c.test", outcome[1])
		c.apply("typos", working)
		replicas.expect(t, "c.test", "covered")
	}
	c.must("DELETE", anchorsPath+"/typos", "")
	replicas.expect(t, "c.test", "bogus")
	if r := replicas[0].Must(t, "flush", "c.test"); !strings.Contains(r.Stderr, "one replica only") ||
		!strings.Contains(r.Stderr, "runbook") {
		t.Errorf("%+v", r)
	}

	t.Log("a recheck on one replica")
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if q := query.Question[0]; q.Name == "mended.test." && q.Qtype == dns.TypeDNSKEY {
			reply.Answer = nil
		}
		return reply
	})
	c.apply("mended", "domain: mended.test, until: "+in(time.Hour))
	replicas.expect(t, "mended.test", "covered")
	relay.Edit(nil)
	replicas.expect(t, "mended.test", "secure")
	c.waitState("mended", "Validated")

	t.Log("concurrent writers")
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			for _, domain := range []string{"contested.a.test", fmt.Sprintf("_%d.a.test", i)} {
				if r := harness.Dnskeel(t, replicas[i%3].Dir, "nta", "add", domain, "--lifetime",
					fmt.Sprint(60+i, "m")); r.Status != 0 {
					t.Errorf("%+v", r)
				}
			}
		})
	}
	wg.Wait()
	harness.Eventually(t, "the replicas to agree", func() bool {
		same := func(a, b controlapi.Anchor) bool {
			a.Block, a.LastCheck = b.Block, b.LastCheck // each replica has its own
			return a == b
		}
		first := replicas[0].Anchors(t, "list")
		return len(first) == 14 && slices.EqualFunc(first, replicas[1].Anchors(t, "list"), same) &&
			slices.EqualFunc(first, replicas[2].Anchors(t, "list"), same)
	})

	t.Log("an outage")
	const longAgo = `"2020-01-01T00:00:00Z"`
	c.apply("ancient", "domain: old.test, until: "+longAgo)
	c.waitState("ancient", "Expired")
	replicas[0].Must(t, "nta", "add", "d.test", "--lifetime", "4s")
	c.waitState("d.test", "Active")
	c.stop()
	for _, args := range []string{"add c.test", "remove a.test"} {
		if r := harness.Dnskeel(t, replicas[0].Dir, strings.Fields("nta "+args)...); r.Status == 0 ||
			!strings.Contains(r.Stderr, "Kubernetes API") {
			t.Errorf("%+v", r)
		}
	}
	replicas.expect(t, "a.test", "covered")
	replicas.expect(t, "c.test", "bogus")
	replicas.expect(t, "d.test", "bogus")
	replicas[1].Restart()
	harness.ExpectStatus(t, replicas[1].Addr, "www.mended.test", "secure")
	if r := replicas[1].Must(t, "nta", "list"); !strings.Contains(r.Stderr, "out of date") {
		t.Errorf("%+v", r)
	}
	c.start()
	c.waitServed()
	replicas.expect(t, "a.test", "covered")
	c.waitState("d.test", "Expired")
	harness.Eventually(t, "pruning", func() bool {
		status, _ := c.do("GET", anchorsPath+"/ancient", "")
		return status == http.StatusNotFound
	})
	c.waitState("partner", "Removed")

	t.Log("the chart grants what was used, and no more")
	granted := sets.New[string]()
	for _, rule := range find[*rbacv1.Role](t, render(t)).Rules {
		for _, verb := range rule.Verbs {
			granted.Insert(verb + " " + rule.Resources[0])
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !granted.Equal(c.used) {
		t.Errorf("granted %v, used %v", sets.List(granted), sets.List(c.used))
	}
}
