package compat

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"
)

// CoreDNS has no hook to replace its UDP loop, but it calls Config.UDPDecorateWriterFunc just before
// it starts that loop. From there we have the server serve a stand-in for the socket, whose first
// read runs our loop. So Server.Stop ends our loop and waits for it, just as for its own.

// UDPListener is one UDP socket of a server.
type UDPListener struct {
	Server *dnsserver.Server
	Socket *net.UDPConn
	// Chains has the plugins for each zone.
	Chains map[string]Chain

	// The rest is set by the time that the loop runs. Stock has the settings of the loop that
	// it replaces, and Decorate is another plugin's, or nil.
	Stock    *dns.Server
	Decorate dns.DecorateWriter
}

// UDPLoop takes over UDP sockets.
type UDPLoop struct {
	// Prepare returns a function that serves until the socket's read deadline has passed.
	Prepare func(*UDPListener) (run func() error, err error)
	// Declined is told why the stock loop serves a socket.
	Declined func(why error)
}

type decoratorFunc = func(*dnsserver.Server) dns.DecorateWriter

// takeover is the UDPLoop of one instance.
type takeover struct {
	UDPLoop
	instance  *caddy.Instance
	dsFilters dsFilters
	// blocks has the first config of each block that wants the loop.
	blocks []*dnsserver.Config
	// decorators has what other plugins had put in the hook, in the order of the blocks.
	decorators []blockDecorator
	// taken has each *dnsserver.Server that is being served.
	taken sync.Map
}

type blockDecorator struct {
	block *dnsserver.Config
	make  decoratorFunc
}

// lastSlot comes after every plugin that could set the hook.
var lastSlot = NewLaterSlot(append(slices.Clone(dnsserver.Directives), "fastudp")...)

// TakeOverUDP has loop serve the UDP sockets of the block that c is setting up, also for the
// other blocks on them. The loop of an instance's first call serves all its blocks.
func TakeOverUDP(c *caddy.Controller, loop UDPLoop) {
	t, _ := c.Get((*takeover)(nil)).(*takeover)
	if t == nil {
		t = &takeover{UDPLoop: loop, dsFilters: dsFiltersOf(c)}
		c.Set((*takeover)(nil), t)
		load := c.Context()
		lastSlot.run(c, func() { t.hook(load) })
		c.OnStartup(func() error {
			all := caddy.Instances()
			t.instance = all[len(all)-1]
			return nil
		})
	}
	t.blocks = append(t.blocks, dnsserver.GetConfig(c))
}

// hook sets the hook in every block, since the last block on a socket decides it.
func (t *takeover) hook(load caddy.Context) {
	private := fieldsBehind(load)
	configs := *field[[]*dnsserver.Config](private, "configs")
	if private.err != nil {
		t.Declined(changed(private.err))
	}
	for _, config := range configs {
		if config.UDPDecorateWriterFunc != nil {
			t.decorators = append(t.decorators, blockDecorator{config, config.UDPDecorateWriterFunc})
		}
		if config.UDPDecorateWriterFunc != nil || slices.Contains(t.blocks, config) {
			own := config.UDPDecorateWriterFunc
			config.UDPDecorateWriterFunc = func(s *dnsserver.Server) dns.DecorateWriter { return t.serve(s, own) }
		}
	}
}

func changed(err error) error { return fmt.Errorf("this version of CoreDNS differs inside: %w", err) }

// serve returns at once to let the stock loop run. Otherwise it returns when the socket is
// closed, and the stock loop then ends at once.
func (t *takeover) serve(s *dnsserver.Server, decorator decoratorFunc) (decorate dns.DecorateWriter) {
	if _, nested := t.taken.LoadOrStore(s, true); nested {
		return nil
	}
	blocks, err := blocksOn(s)
	for _, d := range t.decorators {
		if slices.Contains(blocks, d.block) {
			decorator = d.make
		}
	}
	if decorator != nil {
		decorate = decorator(s)
	}
	if err == nil && !slices.ContainsFunc(blocks, func(b *dnsserver.Config) bool {
		return slices.Contains(t.blocks, b)
	}) {
		return decorate
	}
	if err == nil {
		err = t.take(s, decorate)
	}
	if err != nil {
		t.Declined(err)
	}
	return decorate
}

// blocksOn returns the first config of each block on a server.
func blocksOn(s *dnsserver.Server) (blocks []*dnsserver.Config, err error) {
	zones, err := zonesOf(s)
	for _, configs := range zones {
		for _, config := range configs {
			private := fieldsOf(config)
			blocks = append(blocks, *field[*dnsserver.Config](private, "firstConfigInBlock"))
			if private.err != nil {
				return nil, changed(private.err)
			}
		}
	}
	return blocks, err
}

func (t *takeover) take(s *dnsserver.Server, decorate dns.DecorateWriter) error {
	l, private := &UDPListener{Server: s, Decorate: decorate}, fieldsOf(s)
	stock := field[[2]*dns.Server](private, "server")
	if private.err != nil {
		return changed(private.err)
	}
	var socketErr, chainErr error
	l.Socket, socketErr = t.socketOf(s)
	l.Chains, chainErr = chainsOf(s, t.dsFilters)
	if err := cmp.Or(socketErr, chainErr); err != nil {
		return err
	}
	run, err := t.Prepare(l)
	if err != nil {
		return err
	}
	// Its error says that the socket was closed.
	_ = s.ServePacket(&standIn{l.Socket, func() error {
		const udp = 1
		l.Stock = stock[udp]
		return run()
	}})
	return nil
}

// socketOf returns the very socket that caddy holds, and will hand to the next instance.
func (t *takeover) socketOf(s *dnsserver.Server) (*net.UDPConn, error) {
	for _, listener := range t.instance.Servers() {
		private := fieldsOf(&listener)
		server, socket := *field[caddy.Server](private, "server"), *field[net.PacketConn](private, "packet")
		if private.err != nil {
			return nil, changed(private.err)
		}
		if server != caddy.Server(s) {
			continue
		}
		if plain, ok := socket.(*net.UDPConn); ok {
			return plain, nil
		}
		return nil, errors.New("proxyproto wraps the socket")
	}
	return nil, changed(errors.New("caddy does not list the server"))
}

// standIn is the socket as the server sees it.
type standIn struct {
	net.PacketConn
	run func() error
}

func (s *standIn) ReadFrom([]byte) (int, net.Addr, error) {
	// The server would read again after an error that calls itself temporary.
	return 0, nil, errors.Join(s.run(), net.ErrClosed)
}

// SetReadDeadline passes on only the deadline by which the server stops its loop, which is in the
// first second of 1970.
func (s *standIn) SetReadDeadline(t time.Time) error {
	if t.Unix() > 1 {
		return nil
	}
	return s.PacketConn.SetReadDeadline(t)
}
