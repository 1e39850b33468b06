package kube

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/dnskeel/dnskeel/test/harness"
)

// memoryLimits works GOMEMLIMIT out as the kubelet does, and checks its headroom.
func memoryLimits(t *testing.T, c corev1.Container) (ofGo, ofContainer int64) {
	ofContainer = c.Resources.Limits.Memory().Value()
	from := c.Env[0].ValueFrom.ResourceFieldRef
	value := strings.ReplaceAll(c.Env[1].Value, "$("+c.Env[0].Name+")", fmt.Sprint(ofContainer/from.Divisor.Value()))
	ofGo, err := strconv.ParseInt(value, 10, 64)
	if share := 100 * ofGo / ofContainer; err != nil || share < 90 || share > 95 ||
		from.Resource != "limits.memory" || c.Env[1].Name != "GOMEMLIMIT" {
		t.Errorf("%q of %d bytes, from %+v", value, ofContainer, c.Env)
	}
	return ofGo, ofContainer
}

func TestTheDefaultLimitHoldsAFullCache(t *testing.T) {
	ofGo, limit := memoryLimits(t, find[*appsv1.Deployment](t, render(t)).Spec.Template.Spec.Containers[0])
	if !harness.Long() {
		return // Filling the cache takes a minute.
	}
	// Many small records take the most memory for their size on the wire.
	upstream := harness.Mock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Compress, reply.RecursionAvailable = true, true
		header := dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 3600}
		for i := range byte(60) {
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: net.IP{192, 0, 2, i}})
		}
		_ = w.WriteMsg(reply)
	})
	t.Setenv("GOMEMLIMIT", fmt.Sprint(ofGo))
	metrics := harness.Port(t)
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
		".:{port} {\n{bind}\nprometheus %s\nvalidate {\ninsecure test\n}\nforward . %s\n}",
		harness.Addr(metrics), upstream))
	var clients sync.WaitGroup
	for client := range 20 {
		clients.Go(func() {
			for i := range 6000 {
				query := harness.Question(fmt.Sprintf("n%d-%d.test", client, i), dns.TypeA)
				if _, _, err := (&dns.Client{Timeout: 20 * time.Second}).Exchange(query, s.Addr); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	clients.Wait()
	entries := harness.Metric(t, metrics, "coredns_validate_cache_entries")
	used := int64(harness.Metric(t, metrics, "process_resident_memory_bytes"))
	t.Logf("%v entries in %d MiB", entries, used>>20)
	if entries < 10000 || used == 0 || used > limit {
		t.Errorf("the limit is %d MiB", limit>>20)
	}
}
