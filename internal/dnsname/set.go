package dnsname

// Set is a set of subtrees, each given by its top.
type Set map[Name]struct{}

// SetOf returns the subtrees of the names. A malformed name adds nothing.
func SetOf(names ...string) Set {
	s := make(Set, len(names))
	for _, name := range names {
		if n := Of(name); n != "" {
			s[n] = struct{}{}
		}
	}
	return s
}

// Covers reports whether n is at or below a name in s.
func (s Set) Covers(n Name) bool {
	// Most sets that every query meets are just the root.
	if _, all := s[Root]; all {
		return n != ""
	}
	for ; len(n) > 1; n = n.Parent() {
		if _, ok := s[n]; ok {
			return true
		}
	}
	return false
}
