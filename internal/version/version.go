// Package version names this release.
package version

const (
	// Dnskeel is our version.
	Dnskeel = "0.2.0"
	// CoreDNS is the version built in. The dnskeel command does not link
	// CoreDNS, so a test holds this to the real one.
	CoreDNS = "1.15.0"
)
