package caa

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// MaxNames is the most names in one Request.
const MaxNames = 1000

// Request describes the certificate that is asked for, and the CA.
type Request struct {
	// Issuers are the domain names by which the CA is known in CAA records.
	Issuers []string `json:"issuers"`
	// Names are domain names, wildcards and e-mail addresses. Unicode is fine.
	Names []string `json:"names"`
	// Unchecked describes, in printable ASCII, what else the certificate names, such
	// as IP addresses. Each is Unknown, so the request is not Permitted as a whole.
	Unchecked []string `json:"unchecked,omitempty"`
	// AccountURI and Method are the subscriber's account and the validation
	// method (RFC 8657). If one is empty, records that ask for it do not match.
	AccountURI string `json:"account_uri,omitempty"`
	Method     string `json:"method,omitempty"`
	Rules      Rules  `json:"rules,omitempty"`
}

// normal checks all of r but its names, and spells it one way.
func (r Request) normal() (Request, error) {
	r.Rules = cmp.Or(r.Rules, RFC8659)
	switch {
	case r.Rules != RFC8659 && r.Rules != Draft15:
		return r, fmt.Errorf("the rules are %.40q, and must be %s or %s", r.Rules, RFC8659, Draft15)
	case len(r.Issuers) == 0:
		return r, errors.New("no issuer is given: name the CA by its CAA domain, such as letsencrypt.org")
	case strings.ContainsFunc(r.AccountURI, func(c rune) bool { return c <= ' ' || c > '~' }):
		return r, fmt.Errorf("the account %+.80q is not a URI", r.AccountURI)
	case strings.ContainsFunc(strings.Join(r.Unchecked, ""), func(c rune) bool { return c < ' ' || c > '~' }):
		return r, errors.New("an unchecked name is not in printable ASCII")
	case r.Method != "" && (!methodList.MatchString(r.Method) || strings.Contains(r.Method, ",")):
		return r, fmt.Errorf("the method %+.80q is not one label such as dns-01", r.Method)
	}
	given := r.Issuers
	r.Issuers = nil
	for _, issuer := range given {
		name, err := dnsname.ParsePasted(issuer)
		if err != nil || !rfcIssuer.MatchString(name.Display()) {
			return r, fmt.Errorf("the issuer %+.80q %w%s", issuer, errIssuer, issuerHint(issuer))
		}
		r.Issuers = append(r.Issuers, name.Display())
	}
	return r, nil
}

// subject is one name of a request.
type subject struct {
	text   string // It is in ASCII, but for the local part of an address.
	domain dnsname.Name
	tag    string // This property is the first to apply to the name.
}

func parseSubject(text string) (subject, error) {
	s := subject{tag: tagIssue}
	domain, prefix := strings.TrimSpace(text), ""
	if at := strings.LastIndexByte(domain, '@'); at > 0 {
		s.tag, prefix, domain = tagIssueMail, domain[:at+1], domain[at+1:]
		if len(prefix) > 65 || strings.ContainsFunc(prefix, func(c rune) bool {
			return !unicode.IsPrint(c) || c == unicode.ReplacementChar
		}) || strings.ContainsAny(prefix, "<:") {
			return s, fmt.Errorf("%.80q is not an e-mail address: give the bare address", text)
		}
	} else if rest, ok := strings.CutPrefix(domain, "*."); ok {
		s.tag, prefix, domain = tagIssueWild, "*.", rest
	}
	if _, err := netip.ParseAddr(strings.Trim(domain, "[]")); err == nil {
		return s, fmt.Errorf("%.80q is an IP address, and CAA records speak of domain names only", text)
	}
	if len(domain) > 4*dnsname.MaxLen {
		return s, fmt.Errorf("%.80q... is too long for a domain name", text)
	}
	var err error
	if s.domain, err = dnsname.ParsePasted(domain); err != nil {
		return s, err
	}
	s.text = prefix + s.domain.Display()
	if s.domain == dnsname.Root || strings.ContainsAny(s.domain.String(), "*/") {
		return s, fmt.Errorf(
			`%.80q is no name for a certificate: give a domain name, with "*." at most once and at its start`, text)
	}
	return s, nil
}

// subjects returns each name of r once.
func (r Request) subjects() ([]subject, error) {
	if n := len(r.Names) + len(r.Unchecked); n == 0 || n > MaxNames {
		return nil, fmt.Errorf("the request has %d names, and must have 1 to %d", n, MaxNames)
	}
	var all []subject
	seen := map[subject]bool{}
	for _, name := range r.Names {
		s, err := parseSubject(name)
		if err != nil {
			return nil, err
		}
		if !seen[s] {
			all, seen[s] = append(all, s), true
		}
	}
	return all, nil
}
