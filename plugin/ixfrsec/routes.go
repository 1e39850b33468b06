package ixfrsec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

// commandWait is how long a refresh is waited for. It goes on after that.
const commandWait = controlapi.Timeout - 5*time.Second

func (inst *instance) addRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET /v1/xfr/status", func(w http.ResponseWriter, r *http.Request) {
		if query := r.URL.Query(); !query.Has("zone") {
			routes.Reply(w, statuses(inst.all()))
		} else if zones := inst.requested(w, query.Get("zone")); zones != nil {
			routes.Reply(w, statuses(zones))
		}
	})
	mux.HandleFunc("GET /v1/xfr/zombies", func(w http.ResponseWriter, r *http.Request) {
		if zones := inst.requested(w, r.URL.Query().Get("zone")); zones != nil {
			routes.Reply(w, zombies(zones))
		}
	})
	mux.HandleFunc("GET /v1/xfr/dump", inst.dump)
	mux.HandleFunc("POST /v1/xfr/notify", inst.sendNotify)
	mux.HandleFunc("POST /v1/xfr/refresh", inst.command((*ixfrsec.Zone).Refresh))
	mux.HandleFunc("POST /v1/xfr/retransfer", inst.command((*ixfrsec.Zone).Retransfer))
}

// requested returns the copies of a zone. If there are none it answers the request.
func (inst *instance) requested(w http.ResponseWriter, text string) []*served {
	origin, err := dnsname.Parse(text)
	if err != nil {
		routes.Fail(w, http.StatusBadRequest, err)
		return nil
	}
	zones := inst.named(origin)
	if pasted, err := dnsname.ParsePasted(text); zones == nil && err == nil {
		zones = inst.named(pasted)
	}
	if zones == nil {
		routes.Fail(w, http.StatusNotFound,
			fmt.Errorf("ixfrsec has no zone %s; \"dnskeel xfr status\" lists its zones", origin.Display()))
	}
	return zones
}

func (inst *instance) command(do func(*ixfrsec.Zone, context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body controlapi.ZoneRequest
		if !routes.Decode(w, r, &body) {
			return
		}
		zones := inst.requested(w, body.Zone)
		if zones == nil {
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), commandWait)
		defer cancel()
		var failure error
		for _, z := range zones {
			if err := do(z.zone, ctx); err != nil {
				failure = errors.Join(failure, fmt.Errorf("%s: %w", z.origin.Display(), err))
			}
		}
		switch {
		case ctx.Err() != nil:
			routes.Fail(w, http.StatusGatewayTimeout,
				fmt.Errorf("%s is still being fetched; see \"dnskeel xfr status\"", zones[0].origin.Display()))
		case failure != nil:
			routes.Fail(w, http.StatusConflict, failure)
		default:
			routes.Reply(w, statuses(zones))
		}
	}
}

func (inst *instance) sendNotify(w http.ResponseWriter, r *http.Request) {
	var body controlapi.ZoneRequest
	if !routes.Decode(w, r, &body) {
		return
	}
	zones := inst.requested(w, body.Zone)
	if zones == nil {
		return
	}
	sent, viaTransfer := []controlapi.Notification{}, false
	why := errors.New(`it has no secondary to notify: list one with "secondaries"`)
	for _, z := range zones {
		outcomes, err := z.zone.SendNotify(r.Context())
		why = cmp.Or(err, why)
		viaTransfer = viaTransfer || err == nil && z.config.AlsoNotify != nil
		for _, o := range outcomes {
			n := controlapi.Notification{Server: z.block.name, Address: o.Address.String()}
			if o.Err != nil {
				n.Error = o.Err.Error()
			}
			sent = append(sent, n)
		}
	}
	if viaTransfer {
		const note = `the "to" addresses of the transfer plugin are notified too; only the log tells if that fails`
		w.Header().Set(controlapi.WarningHeader, strconv.Quote(note))
	} else if len(sent) == 0 {
		routes.Fail(w, http.StatusConflict, fmt.Errorf("%s: %w", zones[0].origin.Display(), why))
		return
	}
	routes.Reply(w, sent)
}

func stamp(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

func statuses(zones []*served) []controlapi.ZoneStatus {
	all := make([]controlapi.ZoneStatus, len(zones))
	for i, z := range zones {
		s := z.zone.Status()
		out := controlapi.ZoneStatus{
			Zone: z.origin.String(), Server: z.block.name, Role: "primary", Source: z.stanza.origin, State: "ok",
			Serial: uint32(s.Serial), Records: s.Records, Zombies: s.Zombies, Versions: s.Versions,
			Changed: stamp(s.Changed), Refreshed: stamp(s.Refreshed), NextRefresh: stamp(s.NextRefresh),
			Expires:   stamp(s.Expires),
			LastError: s.LastError, Failed: stamp(s.Failed), Secondaries: []controlapi.SecondaryStatus{},
		}
		if z.config.Primaries != nil {
			out.Role = "secondary"
		}
		if z.catalog != nil {
			out.Catalog = z.catalog.origin.String()
		}
		if s.Loaded {
			out.AgeSeconds = int64(time.Since(s.Refreshed) / time.Second)
		}
		switch {
		case s.Expired:
			out.State = "expired"
		case s.LastError != "":
			out.State = "failing"
		case !s.Loaded:
			out.State = "loading"
		}
		for _, f := range s.Secondaries {
			out.Secondaries = append(out.Secondaries, controlapi.SecondaryStatus{
				Address: f.Address.String(), Listed: f.Listed, Serial: (*uint32)(f.Serial),
				LagVersions: f.Versions, LagSeconds: int64(f.Lag / time.Second), Seen: stamp(f.Seen),
				NotifyError: f.NotifyError,
			})
		}
		all[i] = out
	}
	return all
}

func zombies(zones []*served) []controlapi.Zombie {
	all := []controlapi.Zombie{}
	for _, z := range zones {
		for zombie := range z.zone.Zombies() {
			if len(all) == controlapi.MaxZombies {
				return all
			}
			out := controlapi.Zombie{
				Server: z.block.name, Record: printable.Decimal(strings.ReplaceAll(zombie.RR.String(), "\t", " ")),
				Added: uint32(zombie.Added), Deleted: uint32(zombie.Deleted), HeldBy: []string{},
			}
			for _, holder := range zombie.HeldBy {
				out.HeldBy = append(out.HeldBy, holder.String())
			}
			all = append(all, out)
		}
	}
	return all
}

// report adds the zones to "dnskeel status".
func (inst *instance) report(s *controlapi.Status) {
	const mostNamed = 3
	for _, z := range statuses(inst.all()) {
		if s.Zones[z.State]++; z.State != "ok" && s.Zones[z.State] <= mostNamed {
			s.Attention = append(s.Attention,
				strings.TrimSuffix(fmt.Sprintf("Zone %s is %s: %s", dnsname.Of(z.Zone).Display(), z.State, z.LastError),
					": "))
		}
	}
}
