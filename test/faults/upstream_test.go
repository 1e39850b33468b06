package faults

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// The first label of a name says what the upstream does to it.
func TestUpstreamHangsResetsAndDrips(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "good.", Records: "* A 192.0.2.1"})
	genuine := h.Serve(t).Addr
	upstream := harness.Addr(harness.Port(t))
	packets, err := net.ListenPacket("udp", upstream)
	harness.Must(t, err)
	defer packets.Close()
	go func() {
		_ = dns.ActivateAndServe(nil, packets, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			fault, _, _ := strings.Cut(query.Question[0].Name, "-")
			if reply, err := dns.Exchange(query, genuine); err == nil && fault != "hang" {
				reply.Truncated = fault == "reset" || fault == "drip" || fault == "stall"
				_ = w.WriteMsg(reply)
			}
		}))
	}()
	streams, err := net.Listen("tcp", upstream)
	harness.Must(t, err)
	defer streams.Close()
	go func() {
		for conn, err := streams.Accept(); err == nil; conn, err = streams.Accept() {
			go misbehave(conn.(*net.TCPConn))
		}
	}()

	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		fmt.Sprintf(".:{port} {\n{bind}\nvalidate {\ntrust_anchor %s\n}\nforward . %s\n}", h.Anchor, upstream))
	var wg sync.WaitGroup
	for i := range 80 {
		wg.Go(func() {
			name := fmt.Sprintf("%s-%d.good", []string{"hang", "reset", "drip", "stall"}[i%4], i)
			m, _, err := (&dns.Client{Timeout: harness.Patience}).Exchange(harness.Question(name, dns.TypeA), s.Addr)
			if err != nil || m.Rcode != dns.RcodeServerFailure ||
				harness.EDE(m, dns.ExtendedErrorCodeNetworkError) == nil {
				t.Errorf("%s: %v\n%v", name, err, m)
			}
		})
		harness.ExpectStatus(t, s.Addr, fmt.Sprintf("fine-%d.good", i), "secure")
	}
	wg.Wait()
	if lines := strings.Count(s.Log(), "plugin/validate"); lines == 0 || lines > 20 {
		t.Errorf("%d log lines", lines)
	}
}

func misbehave(conn *net.TCPConn) {
	defer conn.Close()
	query, err := (&dns.Conn{Conn: conn}).ReadMsg()
	switch {
	case err != nil:
	case strings.HasPrefix(query.Question[0].Name, "reset"):
		_ = conn.SetLinger(0)
	case strings.HasPrefix(query.Question[0].Name, "drip"):
		for i := 0; i < 200 && err == nil; i++ {
			time.Sleep(100 * time.Millisecond)
			_, err = conn.Write([]byte{0xff})
		}
	default:
		_, _ = io.Copy(io.Discard, conn)
	}
}
