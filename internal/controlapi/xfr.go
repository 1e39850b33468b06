package controlapi

import "time"

// MaxZombies is the most zombies in one reply.
const MaxZombies = 100_000

// ZoneRequest is the body of POST /v1/xfr/refresh, /v1/xfr/retransfer and /v1/xfr/notify.
type ZoneRequest struct {
	Zone string `json:"zone"`
}

// ZoneStatus is an element of the reply to the first two, and to GET /v1/xfr/status.
type ZoneStatus struct {
	Zone string `json:"zone"`
	// Server names the server block.
	Server string `json:"server"`
	// Role is "secondary" or "primary", and Source what it follows.
	Role   string `json:"role"`
	Source string `json:"source"`
	// Catalog is the catalog zone that lists this one.
	Catalog string `json:"catalog,omitempty"`
	// State is "ok", "failing", "expired" or "loading".
	State    string `json:"state"`
	Serial   uint32 `json:"serial"`
	Records  int    `json:"records"`
	Zombies  int    `json:"zombies"`
	Versions int    `json:"versions"`
	// AgeSeconds is the time since Refreshed.
	AgeSeconds  int64             `json:"age_seconds"`
	Changed     time.Time         `json:"changed,omitzero"`
	Refreshed   time.Time         `json:"refreshed,omitzero"`
	NextRefresh time.Time         `json:"next_refresh,omitzero"`
	Expires     time.Time         `json:"expires,omitzero"`
	LastError   string            `json:"last_error"`
	Failed      time.Time         `json:"last_failure,omitzero"`
	Secondaries []SecondaryStatus `json:"secondaries"`
}

// SecondaryStatus is a tracked secondary.
type SecondaryStatus struct {
	Address string `json:"address"`
	Listed  bool   `json:"listed"`
	// Serial is null until it has been heard from.
	Serial      *uint32   `json:"serial"`
	LagVersions int       `json:"lag_versions"`
	LagSeconds  int64     `json:"lag_seconds"`
	Seen        time.Time `json:"seen,omitzero"`
	NotifyError string    `json:"notify_error,omitempty"`
}

// Zombie is an element of the reply to GET /v1/xfr/zombies.
type Zombie struct {
	Server  string   `json:"server"`
	Record  string   `json:"record"`
	Added   uint32   `json:"added"`
	Deleted uint32   `json:"deleted"`
	HeldBy  []string `json:"held_by"`
}

// Notification is an element of the reply to POST /v1/xfr/notify.
type Notification struct {
	Server  string `json:"server"`
	Address string `json:"address"`
	// Error is empty if the secondary acknowledged the NOTIFY.
	Error string `json:"error"`
}
