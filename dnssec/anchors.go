package dnssec

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/textfile"
	"github.com/dnskeel/dnskeel/internal/zonefile"
)

const maxAnchorFile = 1 << 20

// RootAnchors returns the root zone's trust anchors, KSK-2017 and KSK-2024.
func RootAnchors() []*dns.DS {
	return []*dns.DS{
		newDS(dnsname.Root, 20326, dns.RSASHA256, "E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D"),
		newDS(dnsname.Root, 38696, dns.RSASHA256, "683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16"),
	}
}

func newDS(zone dnsname.Name, tag uint16, algorithm uint8, sha256 string) *dns.DS {
	return &dns.DS{
		Hdr:    dns.RR_Header{Name: zone.String(), Rrtype: dns.TypeDS, Class: dns.ClassINET},
		KeyTag: tag, Algorithm: algorithm, DigestType: dns.SHA256, Digest: strings.ToUpper(sha256),
	}
}

// WithRoot adds RootAnchors to anchors, unless they have one for the root.
func WithRoot(anchors []*dns.DS) []*dns.DS {
	for _, ds := range anchors {
		if ds.Hdr.Name == "." {
			return anchors
		}
	}
	return append(RootAnchors(), anchors...)
}

// CheckAnchors returns an error if some zone's anchors are all of algorithms or
// digests that are not supported. sha1 is Config.SHA1.
func CheckAnchors(anchors []*dns.DS, sha1 bool) error {
	usable := map[dnsname.Name]bool{}
	for _, ds := range anchors {
		zone, err := dnsname.Parse(ds.Hdr.Name)
		if err != nil {
			return err
		}
		usable[zone] = usable[zone] || usableDS(ds, sha1)
	}
	for _, ds := range anchors {
		if zone := dnsname.Of(ds.Hdr.Name); !usable[zone] {
			why := "is not supported"
			if usableDS(ds, true) {
				why = "uses SHA-1, which is not validated unless that is turned on"
			}
			return fmt.Errorf("no usable trust anchor for %s: algorithm %d with digest type %d %s",
				zone.Display(), ds.Algorithm, ds.DigestType, why)
		}
	}
	return nil
}

// ReadAnchors is ReadAnchorFile without the notes.
func ReadAnchors(path string) ([]*dns.DS, error) {
	anchors, _, err := ReadAnchorFile(path)
	return anchors, err
}

// ReadAnchorFile reads trust anchors from a file: DS and DNSKEY records in zone
// file format (dsset-*, K*.key, root.key, the output of dig), or a BIND
// configuration with its includes and views. Keys become DS records. Revoked keys,
// and those that Unbound does not yet trust, are left out. notes say what was
// skipped. A file with no anchor is an error.
func ReadAnchorFile(path string) (anchors []*dns.DS, notes []string, err error) {
	text, err := textfile.Read(path, maxAnchorFile)
	if err != nil {
		return nil, nil, err
	}
	anchors, err = parseAnchors(path, text, &notes)
	return anchors, notes, err
}

// Unbound's RFC 5011 states other than 2 (valid) and 3 (missing).
var untrustedState = regexp.MustCompile(`(?i)\bstate=[0145]\b`)

func parseAnchors(path string, text []byte, notes *[]string) ([]*dns.DS, error) {
	// A parse error would quote the secret.
	if bytes.Contains(bytes.ToLower(text), []byte("private-key-format:")) {
		return nil, fmt.Errorf("%s is a private key, expected the .key file beside it", path)
	}
	files, skipped, err := bindToZoneFormat(path, text)
	if err != nil {
		return nil, err
	}
	*notes = skipped
	var anchors []*dns.DS
	for _, file := range files {
		more, err := parseAnchorRecords(file.path, file.text, notes)
		if err != nil {
			return nil, err
		}
		anchors = append(anchors, more...)
	}
	if len(anchors) == 0 {
		why := cmp.Or(strings.Join(*notes, "; "), "it has no DS or DNSKEY record")
		return nil, fmt.Errorf("%s holds no usable trust anchor: %s", path, why)
	}
	return anchors, nil
}

func parseAnchorRecords(path string, text []byte, notes *[]string) (anchors []*dns.DS, _ error) {
	for record, err := range zonefile.Parse(path, text, zonefile.Options{Origin: ".", DefaultTTL: 1, NoInclude: true}) {
		if err != nil {
			return nil, err
		}
		zone := dnsname.Of(record.RR.Header().Name)
		switch rr := record.RR.(type) {
		case *dns.DS:
			digest, err := hex.DecodeString(rr.Digest)
			if hash := digests[rr.DigestType]; err != nil || hash != 0 && len(digest) != hash.Size() {
				return nil, fmt.Errorf(
					"%s:%d: the digest of DS %d is not a whole one of type %d; was it cut when pasted?",
					path, record.Line, rr.KeyTag, rr.DigestType)
			}
			ds := newDS(zone, rr.KeyTag, rr.Algorithm, rr.Digest)
			ds.DigestType = rr.DigestType
			anchors = append(anchors, ds)
		case *dns.DNSKEY:
			k := newKey(rr)
			_, why := k.flaw()
			switch {
			case k.verify == nil && supportedAlgorithm(k.algorithm, true):
				return nil, fmt.Errorf("%s:%d: the key is not a whole one of algorithm %d; was it cut when pasted?",
					path, record.Line, k.algorithm)
			case untrustedState.MatchString(record.Comment):
				*notes = append(*notes,
					fmt.Sprintf("%s:%d: skipped: key %d is not in a trusted state", path, record.Line, k.tag))
			case why != "" && k.verify != nil:
				*notes = append(*notes, fmt.Sprintf("%s:%d: skipped: key %d %s", path, record.Line, k.tag, why))
			default:
				anchors = append(anchors, newDS(zone, k.tag, k.algorithm, k.digest(zone, dns.SHA256)))
			}
		}
	}
	return anchors, nil
}
