package controlapi

import (
	"time"
)

// AnchorRequest is the body of POST /v1/nta. POST /v1/nta/import takes an array.
type AnchorRequest struct {
	Domain string `json:"domain"`
	// Lifetime is a duration such as "90m" or "2d".
	Lifetime string    `json:"lifetime,omitempty"`
	Until    time.Time `json:"until,omitzero"`
	Force    bool      `json:"force,omitempty"`
	Reason   string    `json:"reason,omitempty"`
	Probe    string    `json:"probe,omitempty"`
	By       string    `json:"by,omitempty"`
}

// Anchor is a negative trust anchor of one server block, in force or ended.
type Anchor struct {
	Block      string    `json:"block"`
	ID         string    `json:"id"`
	Domain     string    `json:"domain"`
	Added      time.Time `json:"added"`
	AddedBy    string    `json:"added_by"`
	Expires    time.Time `json:"expires"`
	Forced     bool      `json:"forced"`
	Reason     string    `json:"reason"`
	Probe      string    `json:"probe,omitempty"`
	Configured bool      `json:"configured,omitempty"`
	Ended      time.Time `json:"ended,omitzero"`
	Cause      string    `json:"cause,omitempty"`
	EndedBy    string    `json:"ended_by,omitempty"`
	Detail     string    `json:"detail,omitempty"`
	LastCheck  *Check    `json:"last_check,omitempty"`
}

// InForce reports whether the anchor has not ended.
func (a Anchor) InForce() bool { return a.Cause == "" }

// Check is the outcome of a recheck.
type Check struct {
	Time    time.Time `json:"time"`
	Outcome string    `json:"outcome"`
	Detail  string    `json:"detail"`
}

// AnchorChange is the reply to adding, importing and removing.
type AnchorChange struct {
	Anchors  []Anchor `json:"anchors"`
	Warnings []string `json:"warnings"`
}
