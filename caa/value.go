package caa

import (
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// Rules selects the specification. The zero value means RFC8659.
type Rules string

const (
	// RFC8659 is what CAs must follow today.
	RFC8659 Rules = "rfc8659"
	// Draft15 also climbs from alias targets, and separates parameters by spaces.
	Draft15 Rules = "draft15"
)

// Grant is the value of an issue, issuewild, issuemail or issuevmc property.
type Grant struct {
	// Issuer is the CA's domain name, as spelled. If empty, it is no CA.
	Issuer     string
	Parameters []Parameter
}

// Parameter is one tag=value pair of a Grant, as spelled.
type Parameter struct {
	Tag   string `json:"tag"`
	Value string `json:"value"`
}

// The parameters of RFC 8657.
const (
	paramAccount = "accounturi"
	paramMethods = "validationmethods"
)

// values returns those of the parameters with that tag, in any case.
func (g Grant) values(tag string) (values []string) {
	for _, p := range g.Parameters {
		if equalFold(p.Tag, tag) {
			values = append(values, p.Value)
		}
	}
	return values
}

// The grammars of RFC 8659 section 4.2 and of the draft's section 5.2.
const (
	space      = " \t"
	rfcLabel   = `[A-Za-z0-9](?:-*[A-Za-z0-9])*`
	draftLabel = `[A-Za-z0-9](?:-?[A-Za-z0-9])*`
)

var (
	rfcIssuer      = regexp.MustCompile(`^` + rfcLabel + `(?:\.` + rfcLabel + `)*$`)
	rfcParameter   = regexp.MustCompile(`^(` + rfcLabel + `)[ \t]*=[ \t]*([!-:<-~]*)$`)
	draftIssuer    = regexp.MustCompile(`^` + draftLabel + `(?:\.` + draftLabel + `)*$`)
	draftParameter = regexp.MustCompile(`^([A-Za-z0-9]+)=([!-~]*)$`)
	methodList     = regexp.MustCompile(`^[A-Za-z0-9-]+(?:,[A-Za-z0-9-]+)*$`) // RFC 8657 section 4
	uriScheme      = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)          // RFC 3986 section 3.1
)

var errIssuer = errors.New("is not a domain name")

// ParseGrant reads a value. A malformed one restricts issuance all the same, and
// grants nothing.
func ParseGrant(value string, rules Rules) (Grant, error) {
	issuer, rest, _ := strings.Cut(value, ";")
	g := Grant{Issuer: strings.Trim(issuer, space)}
	issuerForm, parameterForm := rfcIssuer, rfcParameter
	var parameters []string
	if rules == Draft15 {
		issuerForm, parameterForm = draftIssuer, draftParameter
		parameters = strings.FieldsFunc(rest, func(r rune) bool { return strings.ContainsRune(space, r) })
	} else if strings.Trim(rest, space) != "" {
		parameters = strings.Split(rest, ";")
	}
	if g.Issuer != "" && !issuerForm.MatchString(g.Issuer) {
		return Grant{}, fmt.Errorf("%+.80q %w", g.Issuer, errIssuer)
	}
	for _, p := range parameters {
		p = strings.Trim(p, space)
		m := parameterForm.FindStringSubmatch(p)
		switch {
		case p == "":
			return Grant{}, errors.New(`a ";" has no parameter after it`)
		case m == nil && rules == Draft15:
			return Grant{}, fmt.Errorf("%+.80q is not TAG=VALUE (parameters are separated by spaces)", p)
		case m == nil:
			return Grant{}, fmt.Errorf(`%+.80q is not TAG=VALUE (parameters are separated by ";", and hold no space)`,
				p)
		}
		g.Parameters = append(g.Parameters, Parameter{m[1], m[2]})
	}
	return g, nil
}

var (
	// plainLocalPart is narrower than RFC 5322: no quoting, and no % or ! to route by.
	plainLocalPart = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._+='-]*$`)
	// legalLocalPart keeps out the names and comments that net/mail also takes.
	legalLocalPart = regexp.MustCompile(`^(?:[^\s"(<]+|"(?:[^"\\]|\\.)*")$`)

	errRecipients = errors.New("mailto: must be followed by one plain e-mail address, or several with commas")
	errUnusual    = errors.New("its address is legal, but has quotes or signs that not every sender takes")
)

// recipients returns the addresses of a mailto URL, also those in a "to" field (RFC 6068 section 2).
func recipients(u *url.URL) (all []string, err error) {
	var lists []string
	if u.Opaque != "" {
		lists = append(lists, u.Opaque)
	}
	for field := range strings.SplitSeq(u.RawQuery, "&") {
		name, list, _ := strings.Cut(field, "=")
		if equalFold(name, "to") && list != "" {
			lists = append(lists, list)
		}
	}
	if u.Host != "" || u.Path != "" {
		return nil, errRecipients
	}
	for escaped := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		to, err := recipient(escaped)
		if err != nil {
			return nil, err
		}
		all = append(all, to)
	}
	return all, nil
}

func recipient(escaped string) (string, error) {
	to, err := url.PathUnescape(escaped)
	at := strings.LastIndexByte(to, '@')
	if err != nil || at < 0 {
		return "", errRecipients
	}
	local, domain := to[:at], to[at+1:]
	if strings.ContainsFunc(domain, func(r rune) bool { return r > unicode.MaxASCII }) {
		ascii, err := idna.Lookup.ToASCII(domain)
		if err != nil || !utf8.ValidString(domain) {
			return "", errRecipients
		}
		domain = ascii
	}
	to = local + "@" + domain
	_, err = mail.ParseAddress(to)
	switch {
	case err != nil || !legalLocalPart.MatchString(local) || !rfcIssuer.MatchString(domain) ||
		!strings.Contains(domain, "."):
		return "", errRecipients
	case !plainLocalPart.MatchString(local):
		return "", errUnusual
	}
	return to, nil
}

// ParseIODEF reads the value of an iodef property (RFC 8659 section 4.4). For
// mailto, Opaque is plain addresses with commas between them (RFC 6068 section 2),
// and header fields other than "to" are dropped.
func ParseIODEF(value string) (*url.URL, error) {
	u, err := url.Parse(value)
	switch {
	case err != nil || strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, errors.New("it is not a URL")
	case u.Scheme == "mailto":
		addresses, err := recipients(u)
		if err != nil {
			return nil, err
		}
		return &url.URL{Scheme: u.Scheme, Opaque: strings.Join(addresses, ",")}, nil
	case !slices.Contains([]string{"http", "https"}, u.Scheme):
		return nil, errors.New("it must start with mailto:, https:// or http://")
	case u.Hostname() == "" || u.User != nil:
		return nil, errors.New("it must have a host, and no user name")
	}
	return u, nil
}
