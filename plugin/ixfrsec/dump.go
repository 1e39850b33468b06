package ixfrsec

import (
	"bufio"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

// dump streams one version of a zone as a zone file.
func (inst *instance) dump(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	zones := inst.requested(w, query.Get("zone"))
	if zones == nil {
		return
	}
	z, status, err := chooseCopy(zones, query.Get("block"))
	if err != nil {
		routes.Fail(w, status, err)
		return
	}
	w.Header().Set("Content-Type", "text/dns")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if z.zone.Status().Expired {
		w.Header().Set(controlapi.WarningHeader, strconv.Quote("the zone has expired, and is not being served"))
	}
	out := bufio.NewWriterSize(patientWriter{w}, 64<<10)
	records := z.zone.Records()
	for rr := range records {
		if rr.Header().Rrtype == dns.TypeSOA {
			fmt.Fprintln(out, record.Line(rr))
			break
		}
	}
	for rr := range records {
		if rr.Header().Rrtype == dns.TypeSOA {
			continue
		}
		if _, err := fmt.Fprintln(out, record.Line(rr)); err != nil {
			panic(http.ErrAbortHandler) // Half a zone must not end like a whole one.
		}
	}
	if out.Flush() != nil {
		panic(http.ErrAbortHandler)
	}
}

// chooseCopy returns the loaded zone of a block, or an HTTP status with the error.
func chooseCopy(zones []*served, block string) (_ *served, status int, _ error) {
	var names []string
	origin := zones[0].origin.Display()
	for _, z := range zones {
		names = append(names, z.block.name)
		if !corefile.IsBlockName(block, z.block.name) && (block != "" || len(zones) > 1) {
			continue
		}
		if !z.zone.Status().Loaded {
			return nil, http.StatusConflict, fmt.Errorf(`%s is not loaded; "dnskeel xfr status" says why`, origin)
		}
		return z, http.StatusOK, nil
	}
	return nil, http.StatusBadRequest, fmt.Errorf("name one of the blocks that serve %s with --block: %s",
		origin, strings.Join(names, " "))
}

// patientWriter gives each write the time that a whole reply has otherwise.
type patientWriter struct{ w http.ResponseWriter }

func (p patientWriter) Write(b []byte) (int, error) {
	if err := http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(controlapi.Timeout)); err != nil {
		return 0, err
	}
	return p.w.Write(b)
}
