package ixfrsec

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

// pluginSource is a zone that another plugin serves.
type pluginSource struct {
	name, origin string
	from         transfer.Transferer
	// started keeps a reload that fails from touching the plugin's data.
	started <-chan struct{}
	// serial is the last that the plugin gave.
	serial uint32
}

// source returns the zone as the plugin that l names has it.
func (b *block) source(l corefile.Line, origin string) (ixfrsec.Source, error) {
	from, ok := b.server.Handler(l.Args[0]).(transfer.Transferer)
	if !ok {
		return nil, l.Expected(l.Args[0],
			"a plugin in this server block that can transfer zones, such as kubernetes, dynupdate or file")
	}
	s := &pluginSource{name: l.Args[0], origin: origin, from: from, started: b.instance.started}
	return func(ctx context.Context) iter.Seq2[dns.RR, error] {
		return func(yield func(dns.RR, error) bool) {
			if err := s.pull(ctx, func(rr dns.RR) bool { return yield(rr, nil) }); err != nil {
				yield(nil, fmt.Errorf("plugin %s: %w", s.name, err))
			}
		}
	}, nil
}

// pull first asks with the last serial, so that an unchanged zone costs one SOA.
func (s *pluginSource) pull(ctx context.Context, yield func(dns.RR) bool) error {
	select {
	case <-s.started:
	case <-ctx.Done():
		return ctx.Err()
	}
	// Until it has synced, kubernetes transfers part of the zone as if it were all.
	if r, ok := s.from.(interface{ Ready() bool }); ok && !r.Ready() {
		return errors.New("it is not ready")
	}
	var first *dns.SOA
	for _, since := range []uint32{s.serial, 0} {
		count, stopped := 0, false
		var last dns.RR
		err := s.transfer(ctx, since, func(rr dns.RR) bool {
			count, last = count+1, rr
			if first == nil {
				if first, _ = rr.(*dns.SOA); first != nil {
					s.serial = first.Serial
				}
			}
			stopped = !yield(rr)
			return !stopped
		})
		switch _, closed := last.(*dns.SOA); {
		case err != nil || stopped:
			return err
		case count > 1 && closed:
			return nil
		case count != 1 || since == 0:
			return errors.New("its transfer ended without the closing SOA")
		}
	}
	return nil
}

// sourceTimeout bounds the wait for a plugin's next records.
const sourceTimeout = time.Minute

func (s *pluginSource) transfer(ctx context.Context, since uint32, yield func(dns.RR) bool) error {
	batches, err := s.from.Transfer(s.origin, since)
	if err != nil {
		return err
	}
	// The plugin's goroutine ends only when all is taken.
	defer func() { go drain(batches) }()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(sourceTimeout):
			return errors.New("its transfer has stalled")
		case batch, open := <-batches:
			if !open {
				return nil
			}
			for _, rr := range batch {
				if !yield(rr) {
					return nil
				}
			}
		}
	}
}

func drain(batches <-chan []dns.RR) {
	for open := true; open; {
		_, open = <-batches
	}
}

// nameSources says which zones from plugins have the same data. That depends on the
// plugin's options, so it is those at the same place. A zone that only one block
// takes from the plugin may also move.
func nameSources(zones []*served) {
	type source struct {
		origin       dnsname.Name
		plugin, view string
	}
	sourceOf := func(z *served) source { return source{z.origin, z.stanza.origin, z.config.Variant} }
	blocks := map[source]int{}
	for _, z := range zones {
		blocks[sourceOf(z)]++
	}
	for _, z := range zones {
		if z.stanza.source == nil {
			continue
		}
		id := &z.config.Identity
		id.SourceNames = []string{z.stanza.origin + " at " + id.Place}
		if blocks[sourceOf(z)] == 1 {
			id.SourceNames = append(id.SourceNames, z.stanza.origin)
		}
	}
}
