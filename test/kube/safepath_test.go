package kube

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// operator follows the manual, with the real helm and kubectl, in an Isolated test.
type operator struct {
	shell
	site
	*kubelet
}

func newOperator(t *testing.T) operator {
	harness.Tool(t, "kubectl")
	c := newEmptyCluster(t)
	inPod(t)
	api := newCoreAPI(t)
	api.delegate(c)
	return operator{newShell(t), newSite(t), newKubelet(t, api, nodeResolver)}
}

// change runs commands, and returns the resolver's replicas after the rollout.
func (o operator) change(commands string) fleet {
	o.shell.t.Helper()
	o.run(commands)
	o.roll()
	return o.replicas["dnskeel"]
}

// installForAudit adds only the test's own root to the documented command.
func (o operator) installForAudit(t *testing.T) fleet {
	harness.WriteFile(t, o.dir, "root.yaml", fmt.Sprintf(
		"resolver: {trustAnchors: %q, options: {recurse: {hints: %q}}}", harness.ReadFile(t, o.anchor), o.hints))
	return o.change(documented(t, "kubernetes.md", "resolver.mode=audit") + " -f root.yaml")
}

// expectFailures checks the zone and the cause in each row that "dnskeel failures" printed.
func expectFailures(t *testing.T, output string, want ...string) {
	t.Helper()
	var got []string
	for _, row := range regexp.MustCompile(`(?m)^(\S*\.) +\d+ +(\w+)`).FindAllStringSubmatch(output, -1) {
		got = append(got, row[1]+" "+row[2])
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		t.Errorf("want %q in\n%s", want, output)
	}
}

// runPrintedLoop runs a command in one pod, and returns the output of the loop that it prints.
func (o operator) runPrintedLoop(command string) string {
	return o.run(regexp.MustCompile(`for p in .*`).FindString(o.run(command + " 2>&1")))
}

func TestAuditThenEnforce(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	o := newOperator(t)
	o.installForAudit(t).expectAnswers(t,
		"good.example", "secure", "broken.example", "insecure", "corp.example", "insecure")
	expectFailures(t, o.run(documented(t, "kubernetes.md", "dnskeel failures")),
		"broken.example. signature_expired", "example. signature_missing")
	o.change(documented(t, "kubernetes.md", "resolver.mode=enforce")+" --set 'resolver.insecure={corp.example}'").
		expectAnswers(t, "good.example", "secure", "broken.example", "bogus", "corp.example", "insecure")
}

func TestAuditThenRecurseThenEnforce(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	o, failures := newOperator(t), documented(t, "kubernetes.md", "dnskeel failures")
	o.stripDNSSEC()
	o.installForAudit(t).expectAnswers(t,
		"good.example", "insecure", "broken.example", "insecure", "corp.example", "insecure")
	expectFailures(t, o.run(failures), ". upstream_strips_dnssec")

	t.Log("recursion alone hides a private zone, and nothing is listed")
	recurse := documented(t, "kubernetes.md", "resolver.recurse=true")
	alone, _, _ := strings.Cut(recurse, "\\\n")
	for _, s := range o.change(alone) {
		if m := harness.Ask(t, s.Addr, "www.corp.example", dns.TypeA); m.Rcode != dns.RcodeNameError {
			t.Error(m)
		}
	}
	expectFailures(t, o.run(failures))

	o.change(recurse).expectAnswers(t,
		"good.example", "secure", "broken.example", "insecure", "corp.example", "insecure")
	expectFailures(t, o.run(failures), "broken.example. signature_expired")

	replicas := o.change(documented(t, "kubernetes.md", "resolver.mode=enforce"))
	replicas.expectAnswers(t, "good.example", "secure", "broken.example", "bogus", "corp.example", "insecure")
	if m := harness.Ask(t, replicas[0].Addr, "web.default.svc.cluster.local", dns.TypeA); len(m.Answer) != 1 {
		t.Error(m)
	}
}

func TestTheRunbooksLoopReachesEveryResolver(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	o := newOperator(t)
	replicas := o.installForAudit(t)

	t.Log("the manual puts a secondary in the same namespace")
	port, dir := harness.Port(t), harness.Dir(t)
	o.run(strings.Replace(documented(t, "kubernetes.md", "role=secondary"), "192.0.2.53", harness.Addr(port), 1))
	harness.WriteFile(t, dir, "zone", "@ 300 SOA ns host 7 3600 600 86400 300\n@ 300 NS ns.test.\n")
	harness.BIND(t, dir, port, "recursion no;", harness.ReadFile(t, o.dir+"/tsig.key")+
		`zone "corp.example" { type primary; file "zone"; allow-transfer { key xfr; }; };`)
	o.roll()
	harness.WaitSerial(t, o.replicas["zones-dnskeel"][0].Addr, "corp.example", 7)

	t.Log("a negative trust anchor needs one replica only")
	o.run("kubectl -n dns exec deploy/dnskeel -- dnskeel nta add broken.example")
	replicas.expect(t, "broken.example", "covered")
	if table := o.run(documented(t, "kubernetes.md", "get nta")); !strings.Contains(table, "Active") {
		t.Error(table)
	}

	t.Log("a flush needs the loop")
	moved := net.IP{192, 0, 2, 99}
	o.resolver.Edit(func(_, reply *dns.Msg) *dns.Msg {
		for _, rr := range reply.Answer {
			if a, ok := rr.(*dns.A); ok {
				a.A = moved
			}
		}
		return reply
	})
	flushed := func() (n int) {
		for _, s := range replicas {
			if strings.Contains(harness.Ask(t, s.Addr, "www.broken.example", dns.TypeA).String(), moved.String()) {
				n++
			}
		}
		return n
	}
	before := flushed()
	o.run(documented(t, "runbook.md", "for pod in"))
	if after := flushed(); before != 0 || after != 2 {
		t.Errorf("%d replicas had the new address before the loop, and %d after it", before, after)
	}

	t.Log("the printed loop reaches the pods of one release")
	out := o.runPrintedLoop("kubectl -n dns exec deploy/dnskeel -- dnskeel flush '*.example'")
	if strings.Count(out, "Flushed example") != 2 {
		t.Error(out)
	}
}

func TestKubeadmAuditThenEnforceWithRecursion(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	o := newOperator(t)
	o.stripDNSSEC()
	// The stand-in has no controller for "kubectl rollout" to talk to.
	withoutRollout := func(block string) string { return block[:strings.LastIndex(block, "\n")] }
	setCorefile := func(corefile string) fleet {
		harness.WriteFile(t, o.dir, "Corefile", corefile)
		o.run("kubectl -n kube-system create configmap coredns --from-file=Corefile --dry-run=client -o yaml | " +
			"kubectl apply -f -")
		clear(o.templates) // New pods are quicker than the reload plugin.
		o.roll()
		return o.replicas["coredns"]
	}
	stock, ours := kubeadmCorefiles(t)
	harness.WriteFile(t, o.dir, "coredns.yaml", harness.ReadFile(t, "testdata/kubeadm-deployment.yaml"))
	o.run("kubectl create -f coredns.yaml")
	setCorefile(stock)

	check := strings.Replace(documented(t, "kubeadm.md", "dnskeel why"), "NODE-RESOLVER", nodeResolver, 1)
	r := harness.Dnskeel(t, o.dir, append(strings.Fields(check)[1:], "--trust-anchor", o.anchor)...)
	if r.Status == 0 || !strings.Contains(r.Stdout, "strips DNSSEC") {
		t.Errorf("%+v", r)
	}

	o.change(withoutRollout(documented(t, "kubeadm.md", "--patch-file")))
	c := o.templates["coredns"].Spec.Containers
	if len(c) != 1 || c[0].Image == "stock" || len(c[0].VolumeMounts) != 2 {
		t.Errorf("%+v", c)
	}
	o.replicas["coredns"].expectAnswers(t, "good.example", "insecure", "corp.example", "insecure")

	ours = strings.NewReplacer("forward .", fmt.Sprintf("recurse {\nhints %s\n}\nforward corp.example", o.hints),
		"validate {", "validate {\ntrust_anchor "+o.anchor).Replace(ours)
	setCorefile(ours).expectAnswers(t,
		"good.example", "secure", "broken.example", "insecure", "corp.example", "insecure")
	want := []string{"broken.example. signature_expired", "example. signature_missing"}
	expectFailures(t, o.run(documented(t, "kubeadm.md", "dnskeel failures")), want...)
	loop := regexp.MustCompile(`selector=.*`).ReplaceAllString(documented(t, "runbook.md", "for pod in"),
		"selector=k8s-app=kube-dns")
	loop = strings.NewReplacer("-n dns", "-n kube-system", "flush broken.example", "failures").Replace(loop)
	expectFailures(t, o.run(loop), want[0], want[0], want[1], want[1])
	expectFailures(t, o.runPrintedLoop(documented(t, "kubeadm.md", "dnskeel failures")),
		want[0], want[0], want[1], want[1])

	setCorefile(strings.Replace(ours, "mode audit", "insecure corp.example", 1)).expectAnswers(t,
		"good.example", "secure", "broken.example", "bogus", "corp.example", "insecure")

	o.run(withoutRollout(documented(t, "kubeadm.md", "rollout undo")))
	if got := o.run("kubectl -n kube-system get configmap coredns -o jsonpath='{.data.Corefile}'"); got != stock {
		t.Errorf("the way back left\n%s", got)
	}
}
