package controlapi

import "time"

// Failure is one row of GET /v1/failures: a zone that fails validation.
type Failure struct {
	Zone string `json:"zone"`
	// Count is the replies that have failed, or under audit would have.
	Count uint64 `json:"count"`
	// Reason, Detail, Sample, SampleType and Block are of the last of them.
	Reason     string    `json:"reason"`
	Detail     string    `json:"detail"`
	Sample     string    `json:"sample"`
	SampleType string    `json:"sample_type"`
	Block      string    `json:"block"`
	First      time.Time `json:"first"`
	Last       time.Time `json:"last"`
	// Covered says that a negative trust anchor now turns validation off for it.
	Covered bool `json:"covered"`
}
