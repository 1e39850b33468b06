package iodef

import (
	"context"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"net/netip"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
)

const hostile = `</Description><x a="&`

// report has one denied name, whose set has these URLs, and one permitted name.
func report(rules caa.Rules, urls ...string) Report {
	set := []caa.Record{{Tag: "issue", Value: hostile}}
	for _, u := range urls {
		set = append(set, caa.Record{Tag: "IODEF", Value: u})
	}
	return New(&caa.Result{
		Request: caa.Request{Issuers: []string{"ca.example"}, Rules: rules}, Time: time.Now(),
		Sets: map[string][]caa.Record{"a.example.": set},
		Names: []caa.Decision{
			{Name: "www.a.example", Owner: "a.example.", Verdict: caa.Verdict{Outcome: caa.Denied, Record: &set[0]}},
			{Name: "secret.example", Verdict: caa.Verdict{Outcome: caa.Permitted}},
		},
	}, "caa@ca.example")
}

type document struct {
	XMLName     xml.Name
	Description string `xml:"Incident>EventData>Description"`
	History     string `xml:"Incident>History>HistoryItem>Description"`
}

func TestDocument(t *testing.T) {
	for rules, space := range map[caa.Rules]string{
		caa.Draft15: "urn:ietf:params:xml:ns:iodef-1.0", caa.RFC8659: "urn:ietf:params:xml:ns:iodef-2.0",
	} {
		data, err := report(rules).Document()
		var doc document
		if err = errors.Join(err, xml.Unmarshal(data, &doc)); err != nil || doc.XMLName.Space != space ||
			!strings.Contains(doc.Description, hostile[:15]) || strings.Contains(string(data), "secret") {
			t.Errorf("%v\n%s", err, data)
		}
	}
}

func TestRIDNode(t *testing.T) {
	const v4, v6 = `<iodef:Address category="ipv4-addr">192.0.2.1<`, `<iodef:Address category="ipv6-addr">2001:db8::1<`
	for _, tc := range [][3]string{
		{"a.example", "192.0.2.1", "<iodef:NodeName>a.example</iodef:NodeName>" + v4},
		{"192.0.2.1", "192.0.2.1", v4}, {"2001:db8::1", "2001:db8::1", v6},
	} {
		data, err := report("").rid(tc[0], netip.MustParseAddr(tc[1]))
		if err != nil || !strings.Contains(string(data), "<iodef:Node>"+tc[2]) {
			t.Errorf("%v\n%s", err, data)
		}
	}
}

func TestOnionHostIsNotLookedUp(t *testing.T) {
	s := Sender{Resolve: func(_ context.Context, q *dns.Msg) (*dns.Msg, error) {
		t.Errorf("asked %v", q.Question)
		return nil, errors.New("unreachable")
	}}
	d := s.Send(t.Context(), report("", "https://a.ONION./"))[0]
	if d.Sent || !strings.Contains(d.Error, "Tor") {
		t.Errorf("%+v", d)
	}
}

// No address here is ever dialled.
func TestPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: "1.2.3.4 100.128.0.1 172.32.0.1 2600::1 ::ffff:1.2.3.4 64:ff9b::102:304",
		false: `127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1
			192.168.0.1 169.254.1.1 100.64.0.1 192.0.0.8 198.18.0.1 224.0.0.1 255.255.255.255
			:: ::1 fe80::1 fe80::1%eth0 2600::1%eth0 fd00::1 fec0::1 ff02::1
			::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2002:a00:1:: 2001::1`,
	} {
		for _, text := range strings.Fields(addresses) {
			if Public(netip.MustParseAddr(text)) != want {
				t.Errorf("Public(%s) is not %v", text, want)
			}
		}
	}
}

func resolveTo(addresses ...string) Sender {
	return Sender{Resolve: func(_ context.Context, q *dns.Msg) (*dns.Msg, error) {
		m := new(dns.Msg).SetReply(q)
		for _, a := range addresses {
			m.Answer = append(m.Answer, &dns.A{A: net.ParseIP(a)})
		}
		return m, nil
	}}
}

func TestOnePrivateAddressSpoilsAName(t *testing.T) {
	if got, err := resolveTo("1.2.3.4", "10.0.0.1").destinations(t.Context(), "a.example"); got != nil ||
		!errors.Is(err, errPrivate) {
		t.Error(got, err)
	}
}

func TestHTTP(t *testing.T) {
	var hits atomic.Int32
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		hits.Add(1)
		var rid struct {
			Policy struct {
				Type     string   `xml:"MsgType,attr"`
				Address  string   `xml:"Node>Address"`
				Document document `xml:"ReportSchema>XMLDocument>IODEF-Document"`
			} `xml:"urn:ietf:params:xml:ns:iodef-rid-2.0 RIDPolicy"`
		}
		if err := xml.NewDecoder(r.Body).Decode(&rid); err != nil || r.Method != http.MethodPost ||
			r.Header.Get("Content-Type") != "text/xml" || rid.Policy.Address != "127.0.0.1" ||
			rid.Policy.Document.History == "" ||
			rid.Policy.Type != "Report" || !strings.Contains(rid.Policy.Document.Description, "www.a.example") {
			t.Errorf("%v: %+v", err, rid)
		}
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/", http.StatusTemporaryRedirect)
		case "/hang":
			_, _ = io.Copy(io.Discard, r.Body)
			<-r.Context().Done()
		}
	}))
	defer server.Close()
	s := resolveTo("127.0.0.1")
	s.tls = server.Client().Transport.(*http.Transport).TLSClientConfig
	byName := strings.Replace(server.URL, "127.0.0.1", "example.com", 1) // the name in httptest's certificate

	for _, d := range s.Send(t.Context(), report("", server.URL, byName)) {
		if d.Sent || !strings.Contains(d.Error, "not a public") || hits.Load() != 0 {
			t.Errorf("loopback: %+v", d)
		}
	}
	s.AllowPrivate = true
	if d := s.Send(t.Context(), report("", byName, server.URL+"/moved")); !d[0].Sent ||
		!strings.Contains(d[1].Error, "redirects") || hits.Load() != 2 {
		t.Errorf("%+v, %d requests", d, hits.Load())
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if d := s.Send(ctx, report("", server.URL+"/hang")); d[0].Sent {
		t.Errorf("%+v", d)
	}
}

func TestDeliveryLimits(t *testing.T) {
	var hits atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { hits.Add(1) }))
	defer server.Close()
	var urls []string
	for i := range 50 {
		urls = append(urls, fmt.Sprint(server.URL, "/", i))
	}
	r := report("", urls...)
	if d := (Sender{AllowPrivate: true}).Send(t.Context(), r); hits.Swap(0) != MaxPerSet ||
		!strings.Contains(d[MaxPerSet].Error, "limit") {
		t.Errorf("%+v", d)
	}
	for range 10 {
		r.Incidents = append(r.Incidents, r.Incidents[0])
	}
	(Sender{AllowPrivate: true}).Send(t.Context(), r)
	if hits.Load() != MaxDeliveries {
		t.Errorf("%d deliveries", hits.Load())
	}
}

// relay takes one message, and gives its envelope and then its data.
func relay(t *testing.T) (string, <-chan string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	got := make(chan string, 2)
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		c, envelope := textproto.NewConn(conn), ""
		for reply := "220 hello"; c.PrintfLine("%s", reply) == nil; {
			line, err := c.ReadLine()
			envelope, reply = envelope+line+"\n", "250 ok"
			if err != nil || line == "QUIT" {
				return
			}
			if line == "DATA" && c.PrintfLine("354 go on") == nil {
				data, _ := c.ReadDotBytes()
				got <- envelope
				got <- string(data)
			}
		}
	}()
	return l.Addr().String(), got
}

func TestMail(t *testing.T) {
	address, got := relay(t)
	deliveries := Sender{Relay: address}.Send(t.Context(), report("",
		"mailto:sec@a.example?cc=x@b.example&subject=Injected", "mailto:a@a.example%0D%0ABcc:x@b.example",
		"mailto:a@a.example%2Cx@b.example", "mailto:a@a.example,",
		"mailto:root@host.localhost", "mailto:root@127.0.0.1"))
	for i, d := range deliveries {
		if d.Sent != (i == 0) || strings.Contains(d.Error, "relay") {
			t.Fatalf("%+v", deliveries)
		}
	}
	envelope, data := <-got, <-got
	if !strings.Contains(envelope, "MAIL FROM:<caa@ca.example>\nRCPT TO:<sec@a.example>\nDATA") ||
		strings.Contains(data, "Injected") || strings.Contains(data, "b.example") {
		t.Errorf("%s%s", envelope, data)
	}
	m, err := mail.ReadMessage(strings.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	_, params, _ := mime.ParseMediaType(m.Header.Get("Content-Type"))
	parts := multipart.NewReader(m.Body, params["boundary"])
	_, _ = parts.NextPart()
	attachment, err := parts.NextPart()
	if err != nil {
		t.Fatal(err)
	}
	var doc document
	if err := xml.NewDecoder(base64.NewDecoder(base64.StdEncoding, attachment)).Decode(&doc); err != nil ||
		attachment.FileName() != "iodef.xml" || doc.Description == "" {
		t.Errorf("%v: %+v", err, doc)
	}
	if _, err := parts.NextPart(); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

func TestSentOnlyIfTheReceiverTookIt(t *testing.T) {
	ack := func(attributes string) string {
		return `<?xml version="1.0" encoding="ISO-8859-1"?><r:RID xmlns:r="urn:ietf:params:xml:ns:iodef-rid-2.0">` +
			`<r:RIDPolicy MsgType="Acknowledgement"/><r:RequestStatus ` + attributes + `/></r:RID>`
	}
	approved := ack(`AuthorizationStatus="Approved"`)
	for _, tc := range []struct {
		code          int
		body, problem string
	}{
		{200, "", ""}, {204, "", ""}, {200, approved, ""}, {200, "\ufeff" + approved, ""},
		{200, ack(`AuthorizationStatus="Denied" Justification="CannotProcess"`), `"Denied", for the reason "Cannot`},
		{200, ack(`AuthorizationStatus="Pending"`), "Pending"},
		{200, strings.Replace(approved, `<r:RIDPolicy MsgType="Acknowledgement"/>`, "", 1), ""},
		{200, strings.Replace(approved, "Acknowledgement", "Query", 1), "no RID"},
		{200, approved[:len(approved)-3], "no RID"},
		{200, "<html>Welcome</html>", "no RID"},
		{200, strings.Repeat(" ", maxAcknowledgement+1), "limit"},
		{202, "", "callback"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(tc.code)
			_, _ = io.WriteString(w, tc.body)
		}))
		d := Sender{AllowPrivate: true}.Send(t.Context(), report("", server.URL))[0]
		server.Close()
		if d.Sent != (tc.problem == "") || !strings.Contains(d.Error, tc.problem) {
			t.Errorf("%d %.200s: %+v", tc.code, tc.body, d)
		}
	}
}

func TestMailToSeveralAddresses(t *testing.T) {
	address, got := relay(t)
	d := Sender{Relay: address}.Send(t.Context(), report("", "mailto:root@host.localhost,b@a.example,b@a.example"))
	if len(d) != 2 || d[0].Sent || !d[1].Sent || d[1].URL != "mailto:b@a.example" {
		t.Fatalf("%+v", d)
	}
	if envelope := <-got; !strings.Contains(envelope, ">\nRCPT TO:<b@a.example>\nDATA") {
		t.Error(envelope)
	}
	d = Sender{}.Send(t.Context(), report("", "mailto:a@a.x,b@a.x,c@a.x,d@a.x", "mailto:e@a.x,f@a.x,g@a.x"))
	if len(d) != MaxPerSet+1 || !strings.Contains(d[MaxPerSet].Error, "limit") {
		t.Errorf("%+v", d)
	}
}

func TestTimeForAllReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := Sender{Resolve: func(ctx context.Context, _ *dns.Msg) (*dns.Msg, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}}, time.Now()
		d := s.Send(t.Context(), report("", "https://a.example", "https://b.example"))
		if d[0].Sent || d[1].Error == "" || time.Since(began) != 10*time.Second {
			t.Errorf("after %v: %+v", time.Since(began), d)
		}
	})
}
