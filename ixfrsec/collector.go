package ixfrsec

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// collector turns records of miekg/dns into a version.
type collector struct {
	c       *Config
	origin  dnsname.Name
	parser  record.Parser
	builder *zone.Builder
	soa     string
	bytes   int
	dropped int
}

func newCollector(c *Config, origin dnsname.Name) *collector {
	return &collector{c: c, origin: origin, builder: zone.NewBuilder(origin)}
}

// add reports whether rr is the zone's SOA, seen for the first time.
func (c *collector) add(rr dns.RR) (isSOA bool, err error) {
	r, err := c.parser.Pack(rr)
	if err != nil {
		return false, err
	}
	if isSOA = r.Type == dns.TypeSOA && record.Fold(string(r.Owner)) == string(c.origin); isSOA {
		switch {
		case c.soa == "":
			c.soa = string(r.Data)
		case record.Canonical(r.Type, c.soa) == record.Canonical(r.Type, string(r.Data)):
			return false, nil
		default:
			return false, errors.New("a second SOA record differs from the first")
		}
	}
	inside, err := c.builder.Add(r)
	if err != nil {
		return false, err
	}
	if !inside {
		c.dropped++
	}
	c.bytes += len(r.Owner) + 10 + len(r.Data)
	return isSOA, c.c.sizeLimits().Check(c.builder.Len(), c.bytes)
}

func (c *collector) version() (*zone.Version, error) {
	if c.soa == "" {
		return nil, fmt.Errorf("there is no SOA record for %s", c.origin.Display())
	}
	return c.builder.Version(record.SOA(c.soa).Serial())
}
