package packed

import "sync"

var replies = sync.Pool{New: func() any { return new(Reply) }}

// Borrow returns an empty Reply, for one who only makes a Msg of it.
func Borrow() *Reply { return replies.Get().(*Reply) }

// Return takes back a Reply from Borrow.
func (r *Reply) Return() {
	r.Reset()
	replies.Put(r)
}
