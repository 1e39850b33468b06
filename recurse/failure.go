package recurse

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/printable"
)

// Cause says why a lookup failed. The values are fit for a metric label.
type Cause string

// The causes.
const (
	// NoAuthority means that no name server of a zone gave a usable reply.
	NoAuthority Cause = "no_reachable_authority"
	// LimitExceeded is about the work for one query, and Busy about that for all.
	LimitExceeded Cause = "limit_exceeded"
	Busy          Cause = "busy"
	AliasLoop     Cause = "alias_loop"
)

// Failure is the error of a lookup.
type Failure struct {
	Cause Cause
	// Detail is one line for a person, in printable ASCII.
	Detail string
	// Cached says that it is repeated from an earlier lookup (RFC 9520).
	Cached bool
	// ofForwarder says that Config.Forward has failed, which may treat each client differently.
	ofForwarder bool
}

func (f *Failure) Error() string { return f.Detail }

func fail(cause Cause, format string, args ...any) *Failure {
	return &Failure{Cause: cause, Detail: printable.ASCII(fmt.Sprintf(format, args...))}
}

// EDE returns the extended error (RFC 8914) that tells a client of the failure.
func (f *Failure) EDE() *dns.EDNS0_EDE {
	const maxText = 200 // The reply then fits 512 bytes.
	ede := &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeOther, ExtraText: f.Detail[:min(len(f.Detail), maxText)]}
	if f.Cause != AliasLoop {
		ede.InfoCode = dns.ExtendedErrorCodeNoReachableAuthority
	}
	return ede
}

func (f *Failure) again() *Failure { return &Failure{Cause: f.Cause, Detail: f.Detail, Cached: true} }
