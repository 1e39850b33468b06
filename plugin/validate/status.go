package validate

import (
	"fmt"
	"slices"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/controlapi"
)

// report adds the block to "dnskeel status".
func (h *handler) report(s *controlapi.Status) {
	b := s.Block(h.metrics.block)
	b.Mode, b.CacheEntries, b.CacheSize = h.mode, h.resolver.Len(), h.cacheSize
	attend := func(format string, args ...any) { s.Attention = append(s.Attention, fmt.Sprintf(format, args...)) }
	for i, u := range b.Upstreams {
		if u.State == "up" && h.pool.Avoided(u.Address) {
			b.Upstreams[i].State = "avoided"
			attend("Upstream %s of %s keeps failing; the log says how.", u.Address, b.Name)
		}
	}
	for _, zone := range h.anchorsInUse() {
		keys := h.resolver.AnchorKeys(zone)
		a := controlapi.TrustAnchor{
			Zone: zone, Trusted: keys[dnssec.KeyConfigured] + keys[dnssec.KeyValid],
			Pending: keys[dnssec.KeyPending], Revoked: keys[dnssec.KeyRevoked],
		}
		b.TrustAnchors = append(b.TrustAnchors, a)
		if problem := h.refreshProblem(zone); problem != "" {
			attend("The keys of the trust anchor %s cannot be refreshed in %s: %s", zone, b.Name, problem)
		}
		if !h.keysStored && a.Pending+a.Revoked+keys[dnssec.KeyValid] > 0 {
			attend(`The keys of %s are rolling, and without "key_state" a restart of %s forgets that.`, zone, b.Name)
		}
	}
}

func (all *instance) report(s *controlapi.Status) {
	for _, h := range all.handlers {
		h.report(s)
	}
	s.Failures = failures.list(all.covers)
	uncovered := slices.DeleteFunc(slices.Clone(s.Failures), func(f controlapi.Failure) bool { return f.Covered })
	if len(uncovered) > 0 {
		s.Attention = append(s.Attention,
			fmt.Sprintf(`Zones that fail validation: %d, most often %s See "dnskeel failures".`,
				len(uncovered), uncovered[0].Zone))
	}
}
