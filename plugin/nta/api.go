package nta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

func (all *instance) route(mux *http.ServeMux) {
	handle := func(pattern string, serve func(http.ResponseWriter, *http.Request, []*handler)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if chosen, err := all.choose(r.URL.Query().Get("block")); err != nil {
				fail(w, err)
			} else {
				for _, h := range chosen {
					if err := h.manager.Err(); err != nil && r.Method == http.MethodGet {
						w.Header().Set(controlapi.WarningHeader,
							strconv.QuoteToASCII("this may be out of date: "+err.Error()))
					}
				}
				serve(w, r, chosen)
			}
		})
	}
	handle("GET /v1/nta", func(w http.ResponseWriter, _ *http.Request, chosen []*handler) {
		list := []controlapi.Anchor{}
		for _, h := range chosen {
			for _, s := range h.manager.List() {
				list = append(list, h.describe(s))
			}
		}
		routes.Reply(w, list)
	})
	handle("GET /v1/nta/history", func(w http.ResponseWriter, _ *http.Request, chosen []*handler) {
		list := []controlapi.Anchor{}
		for _, h := range chosen {
			list = append(list, h.inBlock(h.manager.History())...)
		}
		slices.SortStableFunc(list, func(a, b controlapi.Anchor) int { return a.Added.Compare(b.Added) })
		routes.Reply(w, list)
	})
	handle("POST /v1/nta", func(w http.ResponseWriter, r *http.Request, chosen []*handler) {
		var body controlapi.AnchorRequest
		if routes.Decode(w, r, &body) {
			add(w, r, chosen, []controlapi.AnchorRequest{body}, true)
		}
	})
	handle("POST /v1/nta/import", func(w http.ResponseWriter, r *http.Request, chosen []*handler) {
		var body []controlapi.AnchorRequest
		if routes.Decode(w, r, &body) {
			add(w, r, chosen, body, false)
		}
	})
	handle("DELETE /v1/nta/{domain}", remove)
}

var errNoBlock = errors.New("no server block with nta is named")

func (all *instance) choose(block string) ([]*handler, error) {
	if block == "" {
		return all.handlers, nil
	}
	var names []string
	for _, h := range all.handlers {
		if corefile.IsBlockName(block, h.blockName) {
			return []*handler{h}, nil
		}
		names = append(names, h.blockName)
	}
	return nil, fmt.Errorf("%w %q; there are: %s", errNoBlock, block, strings.Join(names, " "))
}

func fail(w http.ResponseWriter, err error) {
	status := http.StatusInsufficientStorage // The store did not take the change.
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		status = http.StatusGatewayTimeout
	case errors.Is(err, nta.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, nta.ErrRefused):
		status = http.StatusUnprocessableEntity
	case errors.Is(err, nta.ErrNotFound), errors.Is(err, errNoBlock):
		status = http.StatusNotFound
	}
	routes.Fail(w, status, err)
}

// describe returns an anchor of this block as the API shows it.
func (h *handler) describe(s nta.Status) controlapi.Anchor {
	a := controlapi.Anchor{
		Block: h.blockName, ID: s.ID, Domain: s.Domain, Added: s.Added, AddedBy: s.AddedBy, Expires: s.Expires,
		Forced: s.Forced, Reason: s.Reason, Probe: s.Probe, Configured: s.Configured,
		Ended: s.Ended, Cause: string(s.Cause), EndedBy: s.EndedBy, Detail: s.Detail,
	}
	if c := s.LastCheck; c != nil {
		a.LastCheck = &controlapi.Check{Time: c.Time, Outcome: string(c.Outcome), Detail: c.Detail}
	}
	return a
}

func (h *handler) inBlock(anchors []nta.Anchor) (list []controlapi.Anchor) {
	for _, a := range anchors {
		list = append(list, h.describe(nta.Status{Anchor: a}))
	}
	return list
}

// failed adds to the error of one block what the blocks before it have done.
func (h *handler) failed(err error, done []controlapi.Anchor) error {
	if !errors.Is(err, nta.ErrInvalid) && !errors.Is(err, nta.ErrRefused) {
		h.reportStoreError(err)
	}
	if len(done) > 0 {
		return fmt.Errorf("block %s: %w; the change was made in the blocks up to %s",
			h.blockName, err, done[len(done)-1].Block)
	}
	return err
}

func add(w http.ResponseWriter, r *http.Request, chosen []*handler, bodies []controlapi.AnchorRequest, amends bool) {
	requests := make([]nta.Request, len(bodies))
	for i, b := range bodies {
		requests[i] = nta.Request{
			Domain: b.Domain, Until: b.Until, Force: b.Force, Reason: b.Reason, Probe: b.Probe, By: cmp.Or(b.By, "api"),
		}
		if b.Lifetime != "" {
			var err error
			if requests[i].Lifetime, err = duration.Parse(b.Lifetime); err != nil || requests[i].Lifetime == 0 {
				fail(w, fmt.Errorf("%w: lifetime %q is not a duration such as 30m or 2d", nta.ErrInvalid, b.Lifetime))
				return
			}
		}
	}
	// Every block agrees before any changes.
	prepared := make([][]nta.Anchor, len(chosen))
	warnings := make([][]string, len(chosen))
	for i, h := range chosen {
		own := slices.Clone(requests)
		if amends {
			own[0], warnings[i] = h.amend(own[0])
		}
		var err error
		if prepared[i], err = h.manager.Prepare(own...); err != nil {
			fail(w, err)
			return
		}
	}
	change := controlapi.AnchorChange{Anchors: []controlapi.Anchor{}}
	for i, h := range chosen {
		// Blocks that share a namespace get the anchor from one write.
		if first := slices.IndexFunc(chosen, func(o *handler) bool {
			return o == h || h.cfg.Store != nil && o.cfg.Store == h.cfg.Store
		}); first < i {
			prepared[i] = prepared[first]
		} else if err := h.manager.Add(r.Context(), prepared[i]...); err != nil {
			fail(w, h.failed(err, change.Anchors))
			return
		}
		change.Anchors = append(change.Anchors, h.inBlock(prepared[i])...)
	}

	// The anchors are in force already; a slow domain delays only the reply.
	var probing sync.WaitGroup
	for i, h := range chosen {
		probing.Go(func() { warnings[i] = append(warnings[i], h.addWarnings(r.Context(), prepared[i])...) })
	}
	probing.Wait()
	change.Warnings = append([]string{}, slices.Compact(slices.Sorted(slices.Values(slices.Concat(warnings...))))...)
	routes.Reply(w, change)
}

func remove(w http.ResponseWriter, r *http.Request, chosen []*handler) {
	change := controlapi.AnchorChange{Warnings: []string{}}
	var notFound error
	for _, h := range chosen {
		removed, err := h.manager.Remove(r.Context(), r.PathValue("domain"), cmp.Or(r.URL.Query().Get("by"), "api"))
		if errors.Is(err, nta.ErrNotFound) {
			notFound = err
			continue
		} else if err != nil {
			fail(w, h.failed(err, change.Anchors))
			return
		}
		change.Anchors = append(change.Anchors, h.inBlock(removed)...)
		if above, ok := h.manager.Match(removed[0].Domain); ok {
			change.Warnings = append(change.Warnings,
				fmt.Sprintf("in block %s, the NTA for %s still covers it", h.blockName, above.Domain))
		}
		if removed[0].Configured && h.cfg.file == "" {
			change.Warnings = append(change.Warnings,
				fmt.Sprintf("in block %s, the NTA is in the Corefile: delete its line, "+
					"or a restart brings it back and other replicas keep it", h.blockName))
		}
	}
	if change.Anchors == nil {
		fail(w, notFound)
		return
	}
	routes.Reply(w, change)
}
