package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

const whyTimeout = 30 * time.Second

// whyReport is the JSON of "dnskeel why".
type whyReport struct {
	Name string `json:"name"`
	Type string `json:"type"`
	dnssec.Verdict
	Rcode string    `json:"rcode"`
	Chain []whyLink `json:"chain"`
	// BrokenZone is where a negative trust anchor would go.
	BrokenZone string `json:"broken_zone,omitempty"`
	// BrokenAnchor is the trust anchor at which the chain broke, if it did there.
	BrokenAnchor string `json:"broken_anchor,omitempty"`
}

type whyLink struct {
	Name string `json:"name"`
	Type string `json:"type"`
	dnssec.Verdict
	TrustAnchor bool           `json:"trust_anchor,omitempty"`
	Denied      bool           `json:"denied,omitempty"`
	Data        []string       `json:"data"`
	Signatures  []whySignature `json:"signatures"`
}

type whySignature struct {
	Signer     string    `json:"signer"`
	KeyTag     uint16    `json:"key_tag"`
	Inception  time.Time `json:"inception"`
	Expiration time.Time `json:"expiration"`
}

func (a *app) whyCommand() *cobra.Command {
	var flags resolverFlags
	cmd := &cobra.Command{
		Use: "why NAME [TYPE]", Short: "Draw a name's chain of trust and mark the broken link",
		Args: cobra.RangeArgs(1, 2),
		Long: "Draw a name's chain of trust and mark the broken link.\n" +
			"The command validates the name itself, so it ignores the server's negative trust anchors\n" +
			"and insecure zones. The exit status is 0 if the name is secure or insecure (unsigned),\n" +
			"1 if it is bogus (fails validation), and 3 if a lookup failed.",
		RunE: func(cmd *cobra.Command, args []string) error {
			name, err := dnsname.ParsePasted(args[0])
			if err != nil {
				return err
			}
			qtype := dns.TypeA
			if len(args) > 1 {
				if qtype, err = dnsname.ParseType(args[1]); err != nil {
					return err
				}
			}
			cfg, err := flags.config()
			if err != nil {
				return err
			}
			cfg.Insecure = append(dnssec.PrivateReverseZones(cfg.Anchors), dnssec.SpecialUseZones(cfg.Anchors)...)
			validator, err := dnssec.New(cfg)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), whyTimeout)
			defer cancel()
			result, steps := validator.Explain(ctx, name.String(), qtype)
			report := newWhyReport(name, qtype, result, steps)
			if err := show(a, report, func() { report.draw(a.out) }); err != nil {
				return err
			}
			switch {
			case result.Status == dnssec.Bogus:
				return exit(exitNo, nil)
			case result.Failed():
				return exit(exitUnknown, nil)
			}
			return nil
		},
	}
	flags.register(cmd)
	return cmd
}

func newWhyReport(name dnsname.Name, qtype uint16, result dnssec.Result, steps []dnssec.Step) *whyReport {
	r := &whyReport{
		Name: name.String(), Type: dns.Type(qtype).String(), Verdict: result.Verdict,
		Rcode: dns.RcodeToString[result.Rcode], Chain: []whyLink{},
	}
	for _, s := range steps {
		l := whyLink{
			Name: s.Name, Type: dns.Type(s.Type).String(), Verdict: s.Verdict, TrustAnchor: s.Anchor, Denied: s.Denied,
			Data: []string{}, Signatures: []whySignature{},
		}
		for _, rr := range s.Records {
			l.add(rr)
		}
		r.Chain = append(r.Chain, l)
	}
	if result.Status != dnssec.Bogus || result.Reason == dnssec.UpstreamStrips {
		return r
	}
	if r.BrokenAnchor = brokenAnchor(steps); r.BrokenAnchor != "." && result.BrokenZone != "." {
		r.BrokenZone = brokenZone(dnsname.Of(result.Names[len(result.Names)-1]), steps)
	}
	return r
}

// brokenAnchor returns the trust anchor whose own keys failed, or "".
func brokenAnchor(steps []dnssec.Step) string {
	for i, s := range steps {
		if s.Type == dns.TypeDNSKEY && s.Status == dnssec.Bogus && i > 0 && steps[i-1].Anchor {
			return s.Name
		}
	}
	return ""
}

// brokenZone returns the closest zone above name that the chain reached, or the
// name below it that its parent would not vouch for. It is never the root.
func brokenZone(name dnsname.Name, steps []dnssec.Step) string {
	zone := name.Ancestor(1)
	for _, s := range steps {
		n := dnsname.Of(s.Name)
		cut := s.Type == dns.TypeDNSKEY || s.Type == dns.TypeDS && (s.Failed() || !s.Denied)
		if cut && name.Within(n) && len(n) > len(zone) {
			zone = n
		}
	}
	if zone == dnsname.Root {
		return ""
	}
	return zone.String()
}

func (l *whyLink) add(rr dns.RR) {
	algorithm := func(a uint8) string {
		if name, ok := dns.AlgorithmToString[a]; ok {
			return name
		}
		return fmt.Sprintf("algorithm %d", a)
	}
	switch rr := rr.(type) {
	case *dns.RRSIG:
		s := whySignature{rr.SignerName, rr.KeyTag, nearNow(rr.Inception), nearNow(rr.Expiration)}
		if last := len(l.Signatures) - 1; last < 0 || l.Signatures[last] != s {
			l.Signatures = append(l.Signatures, s)
		}
	case *dns.DS:
		l.Data = append(l.Data,
			fmt.Sprintf("DS %d, %s, digest type %d", rr.KeyTag, algorithm(rr.Algorithm), rr.DigestType))
	case *dns.DNSKEY:
		role := "ZSK"
		if rr.Flags&dns.SEP != 0 {
			role = "KSK"
		}
		if rr.Flags&dns.REVOKE != 0 {
			role += ", revoked"
		}
		l.Data = append(l.Data, fmt.Sprintf("key %d, %s, %s", rr.KeyTag(), algorithm(rr.Algorithm), role))
	default:
		h := rr.Header()
		data := strings.TrimPrefix(rr.String(), h.String())
		if l.Denied {
			data = h.Name + " " + dns.Type(h.Rrtype).String() + " " + data
		}
		l.Data = append(l.Data, printable.ASCII(data))
	}
}

// nearNow reads a signature's time, which wraps at 2^32.
func nearNow(t uint32) time.Time {
	now := time.Now().Unix()
	return time.Unix(now+int64(int32(t-uint32(now))), 0).UTC()
}

func (r *whyReport) draw(w io.Writer) {
	const minute, mostRecords = "2006-01-02 15:04", 8
	fmt.Fprintf(w, "%s %s\n", r.Name, r.Type)
	for i, l := range r.Chain {
		branch, trunk := "├─", "│ "
		if i == len(r.Chain)-1 {
			branch, trunk = "└─", "  "
		}
		mark, title := "○", l.Name+" "+l.Type
		switch {
		case l.Status == dnssec.Secure:
			mark = "✓"
		case l.Failed():
			mark = "✗"
		}
		if l.TrustAnchor {
			title = l.Name + " trust anchor"
		} else if l.Denied {
			title += ": none"
		}
		fmt.Fprintf(w, "%s %s %s\n", branch, mark, title)
		for j, data := range l.Data {
			if j == mostRecords {
				fmt.Fprintf(w, "%s     and %d more\n", trunk, len(l.Data)-j)
				break
			}
			fmt.Fprintf(w, "%s     %s\n", trunk, data)
		}
		for _, s := range l.Signatures {
			fmt.Fprintf(w, "%s     signed by key %d of %s from %s to %s UTC\n",
				trunk, s.KeyTag, s.Signer, s.Inception.Format(minute), s.Expiration.Format(minute))
		}
		if l.Status == dnssec.Bogus {
			fmt.Fprintf(w, "%s     ^ BROKEN HERE\n", trunk)
		}
	}

	if r.Status == dnssec.Secure {
		fmt.Fprintf(w, "\nsecure (%s)\n", r.Rcode)
		return
	}
	fmt.Fprintf(w, "\n%s: %s\n", r.Status, r.Detail)
	if r.BrokenAnchor != "" {
		fmt.Fprintf(w,
			"\nThe keys of %s do not validate with its trust anchor. Check that the trust anchor is current,\n"+
				"that the upstream passes on the real keys, and that this machine's clock is right.\n", r.BrokenAnchor)
	}
	if r.BrokenZone != "" {
		zone := dnsname.Of(r.BrokenZone).Display()
		if strings.Trim(zone, "abcdefghijklmnopqrstuvwxyz0123456789._-") != "" || zone[0] == '-' {
			return // It is not safe to paste into a shell.
		}
		fmt.Fprintf(w, "\nAn attack looks the same as a mistake. Once the domain's owner confirms a mistake (RFC "+
			"7646\nsection 2), this turns validation off for it for a limited time:\n\n"+
			"    dnskeel nta add %s --reason \"...\"\n", zone)
	}
}
