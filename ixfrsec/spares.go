package ixfrsec

import (
	"net"
	"sync"
	"time"
)

// spareTime is how long connections wait for the zones that are next in line.
const spareTime = 100 * time.Millisecond

// route is a primary of one Config. Only zones of one Template share that, since
// nothing else shows that two would dial in the same way.
type route struct {
	config  *Config
	primary Primary
}

// spares holds connections on their way from one zone to the next (RFC 9103 section 6.3).
type spares struct {
	mu    sync.Mutex
	conns map[route][]net.Conn
}

func (s *spares) put(r route, conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns == nil {
		s.conns = map[route][]net.Conn{}
		time.AfterFunc(spareTime, s.closeAll)
	}
	s.conns[r] = append(s.conns[r], conn)
}

// take returns nil if there is none.
func (s *spares) take(r route) net.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	conns := s.conns[r]
	if len(conns) == 0 {
		return nil
	}
	s.conns[r] = conns[:len(conns)-1]
	return conns[len(conns)-1]
}

func (s *spares) closeAll() {
	s.mu.Lock()
	all := s.conns
	s.conns = nil
	s.mu.Unlock()
	for _, conns := range all {
		for _, conn := range conns {
			_ = conn.Close() // All that we wanted has been read.
		}
	}
}
