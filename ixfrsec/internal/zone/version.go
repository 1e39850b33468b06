package zone

import (
	"errors"
	"fmt"
	"iter"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// ErrNoSOA is returned for records that are no zone.
var ErrNoSOA = errors.New("there is no SOA record at the apex")

// Version is one complete state of a zone. It is safe for concurrent use.
type Version struct {
	origin dnsname.Name
	tree   tree
	apex   Node
	soa    RR

	records, bytes int
	// cuts counts the names below the apex with NS or DNAME.
	cuts int
}

// Origin returns the name of the zone.
func (v *Version) Origin() dnsname.Name { return v.origin }

// Apex returns the node of the origin.
func (v *Version) Apex() Node { return v.apex }

// SOA returns the data of the SOA record.
func (v *Version) SOA() record.SOA { return record.SOA(v.soa.Data) }

// SOARecord returns the SOA record.
func (v *Version) SOARecord() RR { return v.soa }

// Serial returns the SOA's serial.
func (v *Version) Serial() uint32 { return v.SOA().Serial() }

// Records counts the records, with the SOA.
func (v *Version) Records() int { return v.records }

// Bytes returns the size of all nodes.
func (v *Version) Bytes() int { return v.bytes }

// HasCuts reports whether any name below the apex has NS or DNAME.
func (v *Version) HasCuts() bool { return v.cuts > 0 }

// Nodes yields the names in canonical order, and then the hashed ones.
func (v *Version) Nodes() iter.Seq[Node] { return v.tree.from(Apex) }

// Get returns the node with key, or "".
func (v *Version) Get(key Key) Node {
	l := v.tree.leafAt(key)
	if l == "" {
		return ""
	}
	if n := l.node(l.floor(key)); n.Key() == key {
		return n
	}
	return ""
}

// Find returns the node with key, or "", and the closest encloser (RFC 4592
// section 3.3.1). That is key itself for an empty non-terminal.
func (v *Version) Find(key Key) (n Node, encloser Key) {
	l := v.tree.leafAt(key)
	i := l.floor(key)
	before := l.node(i)
	if before.Key() == key {
		return before, key
	}
	var after Node
	if i+1 < l.len() {
		after = l.node(i + 1)
	} else if l = v.tree.leafAfter(key); l != "" {
		after = l.node(0)
	}
	// A subtree is contiguous, so if it has any name, a neighbour is in it.
	return "", max(key.shared(before.Key()), key.shared(after.Key()))
}

// Backward yields the nodes at and before key, in reverse order.
func (v *Version) Backward(key Key) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		v.tree.descend(key, func(_ Key, l leaf) bool {
			for i := l.floor(key); i >= 0; i-- {
				if !yield(l.node(i)) {
					return false
				}
			}
			return true
		})
	}
}

// Conflict finds an alias that cannot be served: a CNAME beside other data, or
// two CNAMEs or DNAMEs at a name (RFC 2181 section 10.1, RFC 6672 section 2.4).
func (v *Version) Conflict(among iter.Seq[Node]) (owner dnsname.Name, rrtype uint16, err error) {
	for n := range among {
		rrs := n.RRs()
		cnames := rrs.Of(dns.TypeCNAME).Len()
		switch {
		case cnames > 1:
			rrtype, err = dns.TypeCNAME, errors.New("more than one CNAME record")
		case rrs.Of(dns.TypeDNAME).Len() > 1:
			rrtype, err = dns.TypeDNAME, errors.New("more than one DNAME record")
		case cnames == 1:
			for r := range rrs.All() {
				if r.Type != dns.TypeCNAME && !record.BesideCNAME(r.Type) {
					rrtype, err = dns.TypeCNAME, fmt.Errorf("a CNAME record and other data (%s)", dns.Type(r.Type))
				}
			}
		}
		if err != nil {
			owner = dnsname.Name(n.Key().AppendName(nil, v.origin))
			return owner, rrtype, fmt.Errorf("%s has %w", owner.Display(), err)
		}
	}
	return "", 0, nil
}

// count adds a node to the totals, or with sign -1 takes it off.
func (v *Version) count(n Node, sign int) {
	v.bytes += sign * len(n)
	cut := false
	for r := range n.RRs().All() {
		v.records += sign
		cut = cut || r.Type == dns.TypeNS || r.Type == dns.TypeDNAME
	}
	if cut && n.Key() != Apex {
		v.cuts += sign
	}
}

func (v *Version) finish() (*Version, error) {
	v.apex = v.Get(Apex)
	soa := v.apex.RRs().Of(dns.TypeSOA)
	switch soa.Len() {
	case 0:
		return nil, ErrNoSOA
	case 1:
		v.soa, _ = soa.Cut()
		return v, nil
	}
	return nil, errors.New("there is more than one SOA record")
}

// Loader makes a Version of nodes that come in order.
type Loader struct {
	v      Version
	packer packer
	last   Key
}

// NewLoader starts an empty zone.
func NewLoader(origin dnsname.Name) *Loader {
	return &Loader{v: Version{origin: origin}}
}

// Add adds nodes that sort after all earlier ones.
func (l *Loader) Add(nodes iter.Seq[Node]) error {
	for n := range nodes {
		if n.Key() <= l.last {
			return errList
		}
		l.last = n.Key()
		l.v.count(n, +1)
		l.packer.add(n, leafSize)
	}
	return nil
}

// Version ends the loading.
func (l *Loader) Version() (*Version, error) {
	l.packer.flush()
	v := l.v // The copy does not keep the Loader's buffers alive.
	v.tree = l.packer.tree
	return v.finish()
}
