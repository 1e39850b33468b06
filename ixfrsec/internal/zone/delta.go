package zone

import (
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

// ErrMisfit is returned for a delta that was not made for the version at hand.
var ErrMisfit = errors.New("the delta does not fit the version that we hold")

// Delta leads from one version to the next. Deleted holds the old SOA and the
// zombies, which keep the serials that added them; Added holds the new SOA and
// the new records.
type Delta struct {
	Deleted, Added List
	// Time is when the delta was committed.
	Time time.Time
}

func (l List) soa() (r RR) {
	n, _ := l.cut()
	if set := n.RRs().Of(dns.TypeSOA); set != "" {
		r, _ = set.Cut()
	}
	return r
}

// Records counts the records of the list other than an SOA.
func (l List) Records() (count int) {
	for n := range l.All() {
		count += n.RRs().Len()
	}
	if l.soa().Type != 0 {
		count--
	}
	return count
}

// Advances reports whether d leads to a higher serial. Only such a delta has
// SOAs, From and To.
func (d *Delta) Advances() bool {
	return d.Deleted.soa().Type != 0 && d.Added.soa().Type != 0 && record.Newer(d.To(), d.From())
}

// SOAs returns the SOA records before and after.
func (d *Delta) SOAs() (from, to RR) { return d.Deleted.soa(), d.Added.soa() }

// From returns the serial before.
func (d *Delta) From() uint32 { return record.SOA(d.Deleted.soa().Data).Serial() }

// To returns the serial after, which is the one that deleted the zombies.
func (d *Delta) To() uint32 { return record.SOA(d.Added.soa().Data).Serial() }

// Bytes returns the size of both lists.
func (d *Delta) Bytes() int { return len(d.Deleted) + len(d.Added) }

// Overhead returns the part of Bytes that the two SOAs take.
func (d *Delta) Overhead() int {
	from, to := d.SOAs()
	return 2*(4+3+len(Apex)+rrFixed) + len(from.Data) + len(to.Data)
}

// pairs yields the nodes of two ordered sequences side by side. One of a pair
// is empty where only the other sequence has the name.
func pairs(left, right iter.Seq[Node]) iter.Seq2[Node, Node] {
	return func(yield func(Node, Node) bool) {
		next, stop := iter.Pull(right)
		defer stop()
		r, _ := next()
		for l := range left {
			for ; r != "" && r.Key() < l.Key(); r, _ = next() {
				if !yield("", r) {
					return
				}
			}
			var match Node
			if r.Key() == l.Key() {
				match = r
				r, _ = next()
			}
			if !yield(l, match) {
				return
			}
		}
		for r != "" && yield("", r) {
			r, _ = next()
		}
	}
}

// pairRRs is pairs for the records of one name. The zero RR stands for none.
func pairRRs(left, right RRs) iter.Seq2[RR, RR] {
	return func(yield func(RR, RR) bool) {
		for left != "" || right != "" {
			var l, r RR
			restLeft, restRight := left, right
			if left != "" {
				l, restLeft = left.Cut()
			}
			if right != "" {
				r, restRight = right.Cut()
			}
			if left != "" && right != "" {
				if c := compareRR(l, r); c < 0 {
					r, restRight = RR{}, right
				} else if c > 0 {
					l, restLeft = RR{}, left
				}
			}
			left, right = restLeft, restRight
			if !yield(l, r) {
				return
			}
		}
	}
}

// appendIfAny appends a node under construction to list, if it got records.
func appendIfAny(list, node []byte, head string) []byte {
	if len(node) == len(head) {
		return list
	}
	return AppendNode(list, node)
}

// Diff returns what changed between two versions. A record whose TTL or whose
// data's case changed is deleted and added.
func Diff(from, to *Version) *Delta {
	var deleted, added, gone, come []byte
	for before, after := range pairs(from.Nodes(), to.Nodes()) {
		gone, come = append(gone[:0], before.head()...), append(come[:0], after.head()...)
		for b, a := range pairRRs(before.RRs(), after.RRs()) {
			if b.Type == a.Type && b.TTL == a.TTL && b.Data == a.Data {
				continue
			}
			if b.Type != 0 {
				gone = b.appendTo(gone)
			}
			if a.Type != 0 {
				a.Serial = to.Serial()
				come = a.appendTo(come)
			}
		}
		deleted, added = appendIfAny(deleted, gone, before.head()), appendIfAny(added, come, after.head())
	}
	return &Delta{Deleted: List(deleted), Added: List(added)}
}

// Apply returns the version after d, in time that grows with the names that d
// touches. It also returns d with the deleted records as v held them.
func (v *Version) Apply(d *Delta) (*Version, *Delta, error) {
	next := *v
	var (
		edits                     []edit
		deleted, gone, kept, node []byte
	)
	for del, add := range pairs(d.Deleted.All(), d.Added.All()) {
		key := max(del.Key(), add.Key())
		old := v.Get(key)
		gone, kept = append(gone[:0], old.head()...), kept[:0]
		// An SOA is named by its serial alone (RFC 1995 section 4).
		var soa RR
		if set := del.RRs().Of(dns.TypeSOA); set != "" {
			soa, _ = set.Cut()
		}
		dropSOA := soa.Type != 0 && record.SOA(soa.Data).Serial() == v.Serial()
		for held, r := range pairRRs(old.RRs(), del.RRs()) {
			switch {
			case held.Type == 0 && r.Type == dns.TypeSOA && dropSOA:
			case held.Type == 0:
				return nil, nil, fmt.Errorf("%w: it deletes %s %s, which is not there",
					ErrMisfit, del.Owner(v.origin), dns.Type(r.Type))
			case r.Type != 0 || held.Type == dns.TypeSOA && dropSOA:
				gone = held.appendTo(gone)
			default:
				kept = held.appendTo(kept)
			}
		}
		deleted = appendIfAny(deleted, gone, old.head())

		head := old.head()
		if len(kept) == 0 {
			head = add.head()
		}
		node = append(node[:0], head...)
		for held, r := range pairRRs(RRs(kept), add.RRs()) {
			if held.Type != 0 && r.Type != 0 {
				return nil, nil, fmt.Errorf("%w: it adds %s %s, which is there already",
					ErrMisfit, add.Owner(v.origin), dns.Type(r.Type))
			}
			if held.Type != 0 {
				r = held
			}
			node = r.appendTo(node)
		}
		e := edit{key, Node(node)}
		next.count(old, -1)
		next.count(e.node, +1)
		edits = append(edits, e)
	}
	next.tree = v.tree.with(edits)
	if _, err := next.finish(); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrMisfit, err)
	}
	return &next, &Delta{Deleted: List(deleted), Added: d.Added, Time: d.Time}, nil
}
