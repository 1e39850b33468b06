package kube

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestChartPassesZonesAndCAAOn(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	inPod(t)
	site := newSite(t)
	objects := render(t, fmt.Sprintf(`
options:
  rrsetguard: {zones: a.example b.example}
  caa:
    - {zones: [corp.example], issue: ["ca.test; account=7", '"other.test"'], issuewild: ";", ttl: 90s}
    - {zones: [good.example]}
resolver:
  recurse: true
  upstreams: [%s]
  trustAnchors: %q
  options:
    validate: {zones: [good.example]}
    recurse: {zones: [good.example, broken.example], hints: %q}
    forward: {except: [other.example]}`, nodeResolver, harness.ReadFile(t, site.anchor), site.hints))
	corefile := find[*corev1.ConfigMap](t, objects).Data["Corefile"]
	for _, line := range []string{"rrsetguard a.example b.example", "caa good.example", "other.example"} {
		if !strings.Contains(corefile, " "+line+"\n") {
			t.Errorf("no %q in\n%s", line, corefile)
		}
	}
	// Only recursion finds good.example, and only the upstream knows corp.example.
	site.resolver.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if query.Question[0].Name == "www.good.example." {
			return new(dns.Msg).SetRcode(query, dns.RcodeRefused)
		}
		return reply
	})
	s := runPod(t, objects, find[*appsv1.Deployment](t, objects).Spec.Template.Spec, volumes{})
	fleet{s}.expectAnswers(t, "good.example", "secure", "broken.example", "insecure", "corp.example", "insecure")
	policy := harness.Ask(t, s.Addr, "corp.example", dns.TypeCAA).String()
	for _, record := range []string{`issue "ca.test; account=7"`, `issue "other.test"`, `issuewild ";"`} {
		if !strings.Contains(policy, "90\tIN\tCAA\t0 "+record) {
			t.Errorf("no %s in\n%s", record, policy)
		}
	}
}

func TestChartGivesDiscloseAPort(t *testing.T) {
	for address, want := range map[string]int32{
		`":8053"`: 8053, `["[::]:8054"]`: 8054, "127.0.0.1:8053": 0, `"[::1]:8053"`: 0, "false": 0,
	} {
		objects := render(t, "resolver: {options: {nta: {disclose: "+address+"}}}")
		container := workloads(objects)[0].template.Spec.Containers[0]
		var got int32
		for _, port := range find[*corev1.Service](t, objects).Spec.Ports[2:] {
			for _, target := range container.Ports {
				if target.Name == port.TargetPort.StrVal && target.ContainerPort == port.Port {
					got = port.Port
				}
			}
		}
		if got != want {
			t.Errorf("%s: the Service leads to port %d", address, got)
		}
	}
}

func TestChartLosesNoValue(t *testing.T) {
	const secondary = "role: secondary\nsecondary: {zones: a, primaries: 192.0.2.1, tsig: {secretName: s, keyName: k}, "
	for values, lines := range map[string][]string{
		"resolver: {insecure: [a], options: {validate: {insecure: [b, c]}}}": {
			"insecure a", "insecure b", "insecure c",
		},
		"resolver: {trustAnchors: x, options: {validate: {trust_anchor: /b}}}": {
			"trust_anchor /etc/coredns/trust-anchors", "trust_anchor /b",
		},
		secondary + "allow: 192.0.2.2, options: {ixfrsec: {allow: 192.0.2.3, history: off}}}": {
			"allow 192.0.2.2 key k", "allow 192.0.2.3", "history 0",
		},
		`options: {caa: [{issue: "", issuewild: [""], iodef: ""}]}`:            {`issue ""`, `issuewild ""`},
		"resolver: {mode: audit, options: {validate: {mode: [audit]}}}":        {"mode audit"},
		`resolver: {options: {nta: {recheck: off}, validate: {cache: "off"}}}`: {"recheck 0", "cache 0"},
		`resolver: {options: {forward: {force_tcp: "on", health_check: 0.5}}}`: {"force_tcp", "health_check 0.5"},
	} {
		corefile := find[*corev1.ConfigMap](t, render(t, values)).Data["Corefile"]
		for _, line := range lines {
			if !strings.Contains(corefile, " "+line+"\n") || strings.Contains(corefile, "iodef") {
				t.Errorf("want %q, and no iodef, in\n%s", line, corefile)
			}
		}
	}
	service := find[*corev1.Service](t, render(t, "fullnameOverride: 'on'\nservice: {externalIPs: [192.0.2.9]}"))
	if service.Spec.ExternalTrafficPolicy != corev1.ServiceExternalTrafficPolicyLocal {
		t.Error("clients of an external IP lose their address")
	}
}
