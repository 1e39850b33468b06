package iodef

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Limits on what strangers' records can make us do.
const (
	MaxPerSet     = 5
	MaxDeliveries = 20
	// Timeout bounds all deliveries, which run side by side.
	Timeout = 10 * time.Second
)

// Sender delivers reports.
type Sender struct {
	// Resolve finds the addresses of web servers.
	Resolve dnssec.Exchange
	// Relay is the SMTP server's HOST:PORT. Being the operator's own, it may be
	// anywhere.
	Relay string
	// AllowPrivate lifts the rule of Public.
	AllowPrivate bool

	tls *tls.Config // Only tests set it.
}

// Delivery is what became of one iodef URL, or of one address in it.
type Delivery struct {
	URL   string `json:"url"`
	Sent  bool   `json:"sent"`
	Error string `json:"error,omitempty"`
}

// Send sends each incident to the URLs of its own set.
func (s Sender) Send(ctx context.Context, r Report) []Delivery {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	type job struct {
		report Report
		url    string
		err    error
	}
	var jobs []*job
	var wg sync.WaitGroup
	started := 0
	for _, incident := range r.Incidents {
		urls := oneRecipientEach(incident.URLs)
		for i, address := range urls[:min(len(urls), MaxPerSet+1)] {
			j := &job{report: r, url: address}
			jobs, j.report.Incidents = append(jobs, j), []Incident{incident}
			switch {
			case i == MaxPerSet:
				j.err = fmt.Errorf("it and any further URLs are past the limit of %d for one CAA set", MaxPerSet)
			case started == MaxDeliveries:
				j.err = fmt.Errorf("it is past the limit of %d reports for one check", MaxDeliveries)
			default:
				started++
				wg.Go(func() { j.err = s.deliver(ctx, j.report, j.url) })
			}
		}
	}
	wg.Wait()
	deliveries := make([]Delivery, len(jobs))
	for i, j := range jobs {
		deliveries[i] = (Delivery{URL: record.Escape(j.url), Sent: j.err == nil})
		if j.err != nil {
			deliveries[i].Error = fmt.Sprintf("%.300s", printable.ASCII(j.err.Error()))
		}
	}
	return deliveries
}

// oneRecipientEach splits mailto URLs, so that each address counts against the limits.
func oneRecipientEach(urls []string) (split []string) {
	mailed := map[string]bool{}
	for _, text := range urls {
		u, err := caa.ParseIODEF(text)
		if err != nil || u.Scheme != "mailto" {
			split = append(split, text)
			continue
		}
		for to := range strings.SplitSeq(u.Opaque, ",") {
			if to != u.Opaque {
				text = "mailto:" + to
			}
			if !mailed[to] {
				split, mailed[to] = append(split, text), true
			}
		}
	}
	return split
}

func (s Sender) deliver(ctx context.Context, r Report, address string) error {
	u, err := caa.ParseIODEF(address)
	if err != nil {
		return err
	}
	if u.Scheme == "mailto" {
		return s.mail(ctx, r, u.Opaque)
	}
	return s.post(ctx, r, u)
}

// post sends a RID message (RFC 6546 section 3).
func (s Sender) post(ctx context.Context, r Report, u *url.URL) error {
	conn, addr, err := s.dial(ctx, u)
	if err != nil {
		return err
	}
	defer conn.Close()
	body, err := r.rid(u.Hostname(), addr)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "text/xml")
	req.Header.Set("User-Agent", "dnskeel")
	// A bare transport follows no redirect, and uses no proxy.
	transport := &http.Transport{
		DialContext:     func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		TLSClientConfig: s.tls, DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10,
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	switch code := resp.StatusCode; {
	case code == http.StatusOK || code == http.StatusNoContent:
		return readAcknowledgement(resp.Body)
	case code == http.StatusAccepted:
		return errors.New("the server answered 202, which puts its answer off to a callback that we do not take")
	case code/100 == 3:
		return fmt.Errorf("the server answered %d, and redirects are not followed", code)
	}
	return fmt.Errorf("the server answered %d", resp.StatusCode)
}

// dial connects to the very addresses that it has vetted, so that a second
// lookup cannot give another.
func (s Sender) dial(ctx context.Context, u *url.URL) (net.Conn, netip.Addr, error) {
	host, err := idna.Lookup.ToASCII(u.Hostname())
	if err != nil { // An IPv6 address or a name with "_" is no IDNA name, and needs no change.
		host = u.Hostname()
	}
	port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	addresses, err := s.destinations(ctx, host)
	dialer := net.Dialer{Timeout: Timeout / 3}
	for _, addr := range addresses[:min(len(addresses), 4)] {
		var conn net.Conn
		if conn, err = dialer.DialContext(ctx, "tcp", net.JoinHostPort(addr.String(), port)); err == nil {
			return conn, addr, nil
		}
	}
	return nil, netip.Addr{}, err
}

var errPrivate = errors.New("is not a public destination (see --report-allow-private)")

// destinations returns the addresses of host, if all of them are allowed.
func (s Sender) destinations(ctx context.Context, host string) (addresses []netip.Addr, err error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		addresses = append(addresses, addr)
	} else if dnsname.Of(host).Within(dnsname.Of("onion.")) { // RFC 7686 section 2
		return nil, fmt.Errorf("%s is an onion service, which only Tor reaches", host)
	} else {
		addresses = slices.Concat(s.lookup(ctx, host, dns.TypeA), s.lookup(ctx, host, dns.TypeAAAA))
	}
	if len(addresses) == 0 {
		return nil, fmt.Errorf("the resolver gives no address for %s", host)
	}
	for _, addr := range addresses {
		if !s.AllowPrivate && !Public(addr) {
			return nil, fmt.Errorf("%s %w", addr, errPrivate)
		}
	}
	return addresses, nil
}

func (s Sender) lookup(ctx context.Context, host string, qtype uint16) []netip.Addr {
	m, err := s.Resolve(ctx, new(dns.Msg).SetQuestion(dns.Fqdn(host), qtype))
	if err != nil {
		return nil
	}
	return record.Addresses(m.Answer)
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	// special is what IANA's special-purpose registries list beyond what package
	// netip knows, and the tunnels that embed an IPv4 address.
	special = strings.Fields(`0.0.0.0/8 100.64.0.0/10 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24
		198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 240.0.0.0/4 2001::/23 2001:db8::/32 2002::/16 3fff::/20`)
)

// Public reports whether addr is on the Internet at large: not loopback,
// private, link-local, multicast or otherwise special.
func Public(addr netip.Addr) bool {
	if addr = addr.Unmap(); nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && (addr.Is4() || globalIPv6.Contains(addr)) &&
		!slices.ContainsFunc(special, func(prefix string) bool { return netip.MustParsePrefix(prefix).Contains(addr) })
}
