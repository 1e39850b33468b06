package zone

import (
	"encoding/binary"
	"iter"
	"runtime"
	"strings"
	"sync"

	"github.com/tidwall/btree"

	"github.com/dnskeel/dnskeel/internal/record"
)

// leafSize is the bytes of nodes in a fresh leaf. It is what a change to one
// name copies, and a lookup's cache misses grow with it.
const leafSize = 1024

// leaf is neighbouring nodes in one allocation without pointers: the offset of
// each node and of the end, four bytes each, and then the nodes.
type leaf string

func (l leaf) offset(i int) int { return int(record.Uint32(string(l[4*i:]))) }
func (l leaf) len() int         { return l.offset(0)/4 - 1 }
func (l leaf) node(i int) Node  { return Node(l[l.offset(i):l.offset(i+1)]) }

// floor returns the index of the last node at or before key, or -1.
func (l leaf) floor(key Key) int {
	l.prefetch()
	lo, hi := 0, l.len()
	for lo < hi {
		if mid := (lo + hi) / 2; Node(l[l.offset(mid):]).Key() <= key {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo - 1
}

// prefetch has the processor fetch the leaf's cache lines all at once. The search would wait for each in turn.
func (l leaf) prefetch() {
	const cacheLine = 64
	var sum byte
	for i := 0; i < min(len(l), 2*leafSize); i += cacheLine {
		sum += l[i]
	}
	runtime.KeepAlive(sum)
}

// tree is a copy-on-write B-tree of leaves, by their first keys. Many zones fit in
// one leaf, and those do without the B-tree.
type tree struct {
	leaves *btree.Map[Key, leaf]
	only   leaf
}

// ascend visits the leaves that start at or after key.
func (t tree) ascend(key Key, visit func(Key, leaf) bool) {
	if t.leaves != nil {
		t.leaves.Ascend(key, visit)
	} else if t.only != "" && t.only.node(0).Key() >= key {
		visit(t.only.node(0).Key(), t.only)
	}
}

// descend visits the leaves that start at or before key, in reverse order.
func (t tree) descend(key Key, visit func(Key, leaf) bool) {
	if t.leaves != nil {
		t.leaves.Descend(key, visit)
	} else if t.only != "" && t.only.node(0).Key() <= key {
		visit(t.only.node(0).Key(), t.only)
	}
}

func (t *tree) add(l leaf) {
	if t.leaves == nil && t.only == "" {
		t.only = l
		return
	}
	if t.leaves == nil {
		first := t.only
		*t = tree{leaves: new(btree.Map[Key, leaf])}
		t.add(first)
	}
	// Cloned keys lie close together in memory, and keep no old leaf alive.
	t.leaves.Load(Key(strings.Clone(string(l.node(0).Key()))), l)
}

func (t *tree) remove(l leaf) {
	t.only = ""
	if t.leaves != nil {
		t.leaves.Delete(l.node(0).Key())
	}
}

// leafAt returns the last leaf that starts at or before key, or "".
func (t tree) leafAt(key Key) (found leaf) {
	t.descend(key, func(_ Key, l leaf) bool { found = l; return false })
	return found
}

// leafAfter returns the first leaf that starts after key, or "".
func (t tree) leafAfter(key Key) (found leaf) {
	t.ascend(key, func(first Key, l leaf) bool {
		if first > key {
			found = l
		}
		return found == ""
	})
	return found
}

// from yields the nodes at and after key.
func (t tree) from(key Key) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		start := key
		if l := t.leafAt(key); l != "" {
			start = l.node(0).Key()
		}
		t.ascend(start, func(_ Key, l leaf) bool {
			for i := range l.len() {
				if n := l.node(i); n.Key() >= key && !yield(n) {
					return false
				}
			}
			return true
		})
	}
}

// edit replaces the node with a key, or removes it if node is empty.
type edit struct {
	key  Key
	node Node
}

// copying guards the one word of a btree.Map that Copy writes. Lookups never read it.
var copying sync.Mutex

// with returns a tree with the edits, which are in order.
func (t tree) with(edits []edit) tree {
	p := packer{tree: t}
	if t.leaves != nil {
		copying.Lock()
		p.tree.leaves = t.leaves.Copy()
		copying.Unlock()
	}
	var nodes []Node
	for len(edits) > 0 {
		old, count := t.leafAt(edits[0].key), 0
		if old != "" {
			p.tree.remove(old)
			count = old.len()
		}
		following := t.leafAfter(edits[0].key)
		nodes = nodes[:0]
		i := 0
		for ; len(edits) > 0 && (following == "" || edits[0].key < following.node(0).Key()); edits = edits[1:] {
			for ; i < count && old.node(i).Key() <= edits[0].key; i++ {
				if n := old.node(i); n.Key() != edits[0].key {
					nodes = append(nodes, n)
				}
			}
			if edits[0].node != "" {
				nodes = append(nodes, edits[0].node)
			}
		}
		for ; i < count; i++ {
			nodes = append(nodes, old.node(i))
		}
		p.spread(nodes)
	}
	return p.tree
}

// packer turns nodes, in order, into leaves of a tree.
type packer struct {
	tree tree
	data []byte
	ends []int
}

func (p *packer) add(n Node, limit int) {
	p.data = append(p.data, n...)
	p.ends = append(p.ends, len(p.data))
	if len(p.data) >= limit {
		p.flush()
	}
}

// spread packs nodes into leaves of even size, so that adding to a full leaf
// does not shed a leaf of one node each time.
func (p *packer) spread(nodes []Node) {
	total := 0
	for _, n := range nodes {
		total += len(n)
	}
	limit := total/max(1, total/leafSize) + 1
	for _, n := range nodes {
		p.add(n, limit)
	}
	p.flush()
}

func (p *packer) flush() {
	if len(p.ends) == 0 {
		return
	}
	table := 4 * (len(p.ends) + 1)
	var b strings.Builder
	b.Grow(table + len(p.data))
	var word [4]byte
	b.Write(binary.BigEndian.AppendUint32(word[:0], uint32(table)))
	for _, end := range p.ends {
		b.Write(binary.BigEndian.AppendUint32(word[:0], uint32(table+end)))
	}
	b.Write(p.data)
	p.tree.add(leaf(b.String()))
	p.data, p.ends = p.data[:0], p.ends[:0]
}
