package controlapi

import "time"

// ReplicaHeader carries the server's host name if it is one of several replicas.
const ReplicaHeader = "Dnskeel-Replica"

// Status is the reply to GET /v1/status.
type Status struct {
	Version
	Host    string    `json:"host"`
	Started time.Time `json:"started"`
	// Loaded is when the running Corefile was.
	Loaded          time.Time      `json:"loaded"`
	Blocks          []*BlockStatus `json:"blocks"`
	NegativeAnchors []Anchor       `json:"negative_anchors"`
	Failures        []Failure      `json:"failures"`
	// Zones counts those of ixfrsec by their state.
	Zones map[string]int `json:"zones"`
	// Attention has a sentence for each thing that is wrong.
	Attention []string `json:"attention"`
}

// Block returns the block with a name, or a spare one.
func (s *Status) Block(name string) *BlockStatus {
	for _, b := range s.Blocks {
		if b.Name == name {
			return b
		}
	}
	return new(BlockStatus)
}

// BlockStatus is one server block.
type BlockStatus struct {
	Name string `json:"name"`
	// Mode is that of validate, or "off".
	Mode         string        `json:"mode"`
	Recurses     bool          `json:"recurses"`
	Upstreams    []Upstream    `json:"upstreams"`
	TrustAnchors []TrustAnchor `json:"trust_anchors"`
	// CacheEntries and CacheSize are those of validate.
	CacheEntries int `json:"cache_entries"`
	CacheSize    int `json:"cache_size"`
}

// Upstream is a server that a block forwards to.
type Upstream struct {
	Address string `json:"address"`
	// State is "up", "down" by its health checks, or "avoided".
	State string `json:"state"`
}

// TrustAnchor is the keys of one zone (RFC 5011).
type TrustAnchor struct {
	Zone    string `json:"zone"`
	Trusted int    `json:"trusted"`
	Pending int    `json:"pending"`
	Revoked int    `json:"revoked"`
}
