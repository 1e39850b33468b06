// Package ixfrsec keeps an authoritative zone current and hands it on. A [Zone]
// follows primaries, a zone file or another source of records; commits each
// version to disk before it serves it; and answers queries, transfer requests
// (RFC 1995, RFC 5936) and NOTIFY (RFC 1996). Deleted records linger as zombies
// for as long as a secondary may need to hear of them, after the 1993 draft
// "Incremental Transfer and Fast Convergence in DNS".
//
// The package listens on no socket. The caller's server verifies TSIG on
// requests, signs the replies, and fits them to the client's buffer.
package ixfrsec

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
)

// Serial is a zone's version number.
type Serial uint32

// After reports whether s is greater than other, by the rules of RFC 1982.
func (s Serial) After(other Serial) bool { return record.Newer(uint32(s), uint32(other)) }

// What a Config has where its field is zero.
const (
	DefaultHistory      = 1000
	DefaultHistoryBytes = 64 << 20
	DefaultMaxRecords   = 50_000_000
	DefaultMaxBytes     = 2<<30 - 1
	DefaultTimeout      = 10 * time.Second
)

// TypeISOA is the private type of the draft's ISOA record. At the apex and with
// four bytes of data, it holds XXFRTIME: the seconds between checkpoints.
const TypeISOA = 65400

// Config describes a zone. Exactly one of Primaries, File and Source is set.
type Config struct {
	// Origin is the name of the zone.
	Origin string

	// Primaries are the servers to follow.
	Primaries []Primary
	// File is the path of a zone file, which is checked for changes every
	// Reload, unless that is zero.
	File   string
	Reload time.Duration
	// Source is polled every second.
	Source Source
	// AlwaysWhole keeps no history, so that a secondary that is behind gets the whole zone. It is
	// for a Source with replicas, which may give one serial to different content. No replica can
	// tell whose content a secondary has, since an IXFR request shows only the serial.
	AlwaysWhole bool

	// Directory is where the zone is stored; nil keeps it in memory only.
	Directory *Directory
	// Variant tells apart copies of a zone that have the same source, such as
	// those of two views.
	Variant  string
	Identity Identity

	// Secondaries may transfer the zone, and are notified and tracked.
	Secondaries []Secondary
	// Allow names who else may transfer it. Those who do are notified and
	// tracked too, until they have stayed away for ten times REFRESH.
	Allow []Grant
	// Notify says who hears of new versions.
	Notify NotifyMode
	// NotifyFrom names who may send us NOTIFY, besides the Primaries.
	NotifyFrom []Grant
	// NotifyInterval is the least time between NOTIFYs sent, and between those acted on.
	NotifyInterval time.Duration
	// NotifyPort is where to notify hosts that come without a port; default 53.
	NotifyPort uint16
	// AlsoNotify, if set, is called along with each round of NOTIFYs. Close does
	// not wait for it.
	AlsoNotify func()

	// History and HistoryBytes bound the deltas that are kept. A negative
	// History keeps none.
	History, HistoryBytes int
	// MaxRecords and MaxBytes bound the zone, and each transfer of it.
	MaxRecords, MaxBytes int
	// Checkpoint is the time between full transfers. Zero leaves it to the zone's
	// ISOA record.
	Checkpoint time.Duration
	// Digest says how to treat ZONEMD.
	Digest DigestMode
	// Check, if set, can reject a version before it is committed.
	Check func(iter.Seq[dns.RR]) error

	// Timeout bounds connecting to a primary, and each message from it. A
	// secondary gets three times as long to take a message.
	Timeout time.Duration
	// LocalAddress, if set, is our address towards peers of its family.
	LocalAddress netip.Addr
	// Dial opens every connection. The default heeds LocalAddress.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// LookupHost finds name servers outside the zone, for NotifyNS. The default
	// asks the system's resolver.
	LookupHost func(ctx context.Context, host string) ([]netip.Addr, error)
	// Limits should be shared by all zones of a server. Without it the zone has
	// limits of its own.
	Limits *Limits
	// AfterLargeLoad, if set, is called after a zone of 16 MiB or more has been
	// read whole. That leaves several times its size in garbage.
	AfterLargeLoad func()

	// Log gets one line for each event; nil discards them.
	Log Logger

	owner *store.Owner
	// sharing is set for the Config of a Template.
	sharing *sharing
}

// Primary is a server to transfer the zone from.
type Primary struct {
	// Address is HOST:PORT.
	Address string
	// Key, if set, signs our requests, and must sign its replies. A NOTIFY that
	// it signs counts from any address.
	Key *Key
	// TLS, if set, turns on transfer over TLS (RFC 9103). Its ServerName
	// defaults to HOST.
	TLS *tls.Config
}

func (p Primary) String() string {
	if p.TLS != nil {
		return "tls://" + p.Address
	}
	return p.Address
}

// Secondary is a server that we know to follow us.
type Secondary struct {
	Address netip.AddrPort
	// Key, if set, must sign its requests, and signs our NOTIFYs.
	Key *Key
}

// Grant allows transfers, or NOTIFY.
type Grant struct {
	Prefix netip.Prefix
	// Key, if set, must sign the requests.
	Key *Key
	// NotifyPort, if set, overrides Config.NotifyPort.
	NotifyPort uint16
}

// Source yields the records of a zone, the SOA first. It must stop when told,
// which is at once if the serial is known.
type Source func(ctx context.Context) iter.Seq2[dns.RR, error]

// NotifyMode says who is sent NOTIFY.
type NotifyMode int

const (
	// NotifyTracked is the listed and the self-registered secondaries.
	NotifyTracked NotifyMode = iota
	// NotifyNS adds the zone's name servers, except the SOA's MNAME.
	NotifyNS
	// NotifyOff is nobody.
	NotifyOff
)

// DigestMode says how to treat ZONEMD (RFC 8976).
type DigestMode int

const (
	// DigestVerify rejects a version that has ZONEMD records, unless one verifies.
	DigestVerify DigestMode = iota
	// DigestRequire also rejects a version that has none.
	DigestRequire
	// DigestOff ignores them.
	DigestOff
)

// Logger takes log lines.
type Logger interface {
	Infof(format string, args ...any)
	Warningf(format string, args ...any)
	Errorf(format string, args ...any)
}

type discard struct{}

func (discard) Infof(string, ...any)    {}
func (discard) Warningf(string, ...any) {}
func (discard) Errorf(string, ...any)   {}

// complete checks c, fills in the defaults and returns the origin.
func (c *Config) complete() (dnsname.Name, error) {
	if err := c.fillIn(); err != nil {
		return "", err
	}
	return parseOrigin(c.Origin)
}

// fillIn is complete for all but the origin.
func (c *Config) fillIn() error {
	sources := 0
	for _, set := range []bool{len(c.Primaries) > 0, c.File != "", c.Source != nil} {
		if set {
			sources++
		}
	}
	if sources != 1 {
		return errors.New("expected exactly one of Primaries, File and Source")
	}
	c.History = max(0, cmp.Or(c.History, DefaultHistory))
	c.HistoryBytes = cmp.Or(c.HistoryBytes, DefaultHistoryBytes)
	c.MaxRecords = cmp.Or(c.MaxRecords, DefaultMaxRecords)
	c.MaxBytes = cmp.Or(c.MaxBytes, DefaultMaxBytes)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	c.NotifyPort = cmp.Or(c.NotifyPort, 53)
	if c.Dial == nil {
		c.Dial = c.dial
	}
	if c.LookupHost == nil {
		c.LookupHost = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	if c.Limits == nil {
		c.Limits = NewLimits()
	}
	if c.Log == nil {
		c.Log = discard{}
	}
	c.owner, c.sharing = ownerOf(c), nil
	return nil
}

func parseOrigin(text string) (dnsname.Name, error) {
	origin, err := dnsname.Parse(text)
	if err != nil {
		return "", fmt.Errorf("the origin: %w", err)
	}
	return origin, nil
}

func (c *Config) sizeLimits() xfr.Limits { return xfr.Limits{Records: c.MaxRecords, Bytes: c.MaxBytes} }

// localFor returns our address towards a peer, or the zero Addr for any.
func (c *Config) localFor(address string) netip.Addr {
	if remote, err := netip.ParseAddrPort(address); err == nil && remote.Addr().Is4() != c.LocalAddress.Is4() {
		return netip.Addr{}
	}
	return c.LocalAddress
}

func (c *Config) dial(ctx context.Context, network, address string) (net.Conn, error) {
	var d net.Dialer
	switch local := netip.AddrPortFrom(c.localFor(address), 0); {
	case !local.IsValid():
	case network == "udp":
		d.LocalAddr = net.UDPAddrFromAddrPort(local)
	default:
		d.LocalAddr = net.TCPAddrFromAddrPort(local)
	}
	return d.DialContext(ctx, network, address)
}
