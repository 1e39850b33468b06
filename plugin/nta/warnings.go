package nta

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
)

// amend fills in what a request leaves out from the anchor that it replaces. Its
// warnings say what changes all the same.
func (h *handler) amend(r nta.Request) (_ nta.Request, warnings []string) {
	fresh, err := h.manager.Prepare(r)
	if err != nil {
		return r, nil // The caller meets the error too.
	}
	for _, old := range h.manager.List() {
		if old.Domain != fresh[0].Domain {
			continue
		}
		r.Reason, r.Probe = cmp.Or(r.Reason, old.Reason), cmp.Or(r.Probe, old.Probe)
		if shorter := fresh[0].Expires.Before(old.Expires); shorter && r.Lifetime == 0 && r.Until.IsZero() {
			r.Until = old.Expires
		} else if shorter {
			warnings = append(warnings,
				fmt.Sprintf("the NTA for %s was to last until %s", old.Domain, old.Expires.Format(time.RFC3339)))
		}
		if old.Forced && !r.Force {
			warnings = append(warnings, fmt.Sprintf("the NTA for %s was forced, and now is not", old.Domain))
		}
	}
	return r, warnings
}

func (h *handler) addWarnings(ctx context.Context, anchors []nta.Anchor) (warnings []string) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	for _, a := range anchors {
		warnings = append(warnings,
			slices.Concat(h.warnings(a), h.all.bypassWarnings(a.Domain), h.probeWarnings(ctx, a))...)
	}
	if h.cluster == nil && h.all.reporters.Replicated && len(anchors) > 0 {
		warnings = append(warnings,
			fmt.Sprintf(`block %s has no "store kubernetes": its NTAs hold on this replica only`, h.blockName))
	}
	if h.cfg.Store == nil && len(anchors) > 0 {
		warnings = append(warnings, fmt.Sprintf(
			`block %s has no "store": its NTAs survive a reload, but will not survive a restart`, h.blockName))
	}
	return warnings
}

func (h *handler) warnings(a nta.Anchor) []string {
	warnings := a.Warnings()
	if h.block.Resolver != nil && h.block.Resolver.HasAnchor(a.Domain) { // RFC 7646 section 3
		warnings = append(warnings,
			a.Domain+" has a positive trust anchor, which is disabled while the negative one lasts")
	}
	return warnings
}

func (h *handler) probeWarnings(ctx context.Context, a nta.Anchor) []string {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if ctx.Err() != nil {
		return nil
	}
	prober := h.prober(a, false)
	if prober.DomainMissing(ctx, a) {
		return []string{fmt.Sprintf("%s does not exist, says the zone above it; check the spelling", a.Domain)}
	}
	c := prober.Check(ctx, a)
	if !c.Mended() {
		return nil
	}
	warning := fmt.Sprintf("%s validates right now (%s), so it may need no NTA", a.Domain, c.Detail)
	if c.Outcome == nta.Unsigned {
		warning = fmt.Sprintf("%s is unsigned (%s), so it may need no NTA", a.Domain, c.Detail)
	}
	if !a.Forced && h.cfg.Recheck > 0 {
		warning += fmt.Sprintf(
			"; the recheck in %s will lift it unless it has --force, or a --probe for a name that is broken",
			duration.String(h.cfg.Recheck))
	}
	return []string{warning}
}

// probeTimeout bounds the look at a domain that goes with adding its anchor.
const probeTimeout = 2 * time.Second
