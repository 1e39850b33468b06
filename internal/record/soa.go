package record

// SOA is the data of a valid SOA record.
type SOA string

func (s SOA) number(i int) uint32 { return Uint32(string(s[len(s)-20+4*i:])) }

// Primary returns MNAME in wire form.
func (s SOA) Primary() string { return string(s[:NameLen(string(s))]) }

// Serial returns SERIAL.
func (s SOA) Serial() uint32 { return s.number(0) }

// Refresh returns REFRESH, in seconds.
func (s SOA) Refresh() uint32 { return s.number(1) }

// Retry returns RETRY, in seconds.
func (s SOA) Retry() uint32 { return s.number(2) }

// Expire returns EXPIRE, in seconds.
func (s SOA) Expire() uint32 { return s.number(3) }

// Minimum returns the TTL of negative answers (RFC 2308 section 4).
func (s SOA) Minimum() uint32 { return s.number(4) }

// Newer reports whether serial a is greater than b (RFC 1982 section 3.2). Of
// two serials exactly 2^31 apart, neither is.
func Newer(a, b uint32) bool { return int32(a-b) > 0 }
