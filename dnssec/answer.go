package dnssec

import (
	"cmp"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// walk follows a question through a reply, from alias to alias, and collects
// what it leads to. All else in the reply is dropped.
type walk struct {
	*run
	// query is the client's.
	query *dns.Msg
	qtype uint16
	m     *reply
	// first is the first reply to the question that could be judged.
	first *dns.Msg

	verdict           Verdict
	rcode             int
	denied            bool
	names             []dnsname.Name
	answer, authority section
	// compact says that the denial is of the name, although its rcode is NOERROR.
	compact bool
	// servers is the NS set of a referral.
	servers *rrset
	// failedName is whose RRSet failed, if one did.
	failedName dnsname.Name
}

func (r *run) resolve(query *dns.Msg) Result {
	q := query.Question[0]
	start := walk{run: r, query: query, qtype: q.Qtype, verdict: secure, names: []dnsname.Name{dnsname.Of(q.Name)}}
	w := start
	defer r.endAuditWait()
	if w.synthesize(query) {
		return w.result()
	}
	msg := w.ask(query)
	if !w.verdict.Failed() {
		w.remember(query)
		result := w.result()
		result.Reply = msg
		return result
	}

	result := w.result()
	result.Reply = msg
	if w.verdict.Status == Bogus || r.broken != "" {
		result.BrokenZone = cmp.Or(r.broken, r.zoneOf(w.blamed())).String()
	}
	if r.cfg.Audit && w.first != nil {
		// The first reply is what the client would have got without us.
		r.unchecked, start.m = true, newReply(w.first)
		start.follow()
		if served := start.result(); !served.Failed() {
			served.Verdict, served.Reply, served.BrokenZone = result.Verdict, w.first, result.BrokenZone
			served.Audited, served.SignedUntil, served.ProvenUntil = true, time.Time{}, time.Time{}
			return served
		}
	}
	return result
}

// blamed returns the name whose data failed.
func (w *walk) blamed() dnsname.Name {
	if w.failedName != "" {
		return w.failedName
	}
	return subject(w.names[len(w.names)-1], w.qtype)
}

func (w *walk) result() Result {
	result := Result{Verdict: w.verdict, Rcode: dns.RcodeServerFailure, CoveredUntil: w.coveredUntil}
	for _, name := range w.names {
		result.Names = append(result.Names, name.String())
	}
	if !w.verdict.Failed() {
		result.Rcode, result.Denied, result.CompactNameError = w.rcode, w.denied, w.compact
		result.SignedUntil, result.ProvenUntil, result.Synthesized = w.signedUntil, w.provenUntil, w.m == nil
		result.Answer, result.Authority = w.answer.records(), w.authority.records()
		result.Additional = w.additional()
	}
	return result
}

// additional returns the additional records that are configured to need no
// validation, such as the addresses behind the SRV records of a private zone, and
// the glue of a referral.
func (w *walk) additional() []dns.RR {
	if w.m == nil || w.verdict.Status == Secure {
		return nil
	}
	var kept section
	for _, s := range group(w.m.msg.Extra) {
		if s.rrtype != dns.TypeOPT && len(s.records) > 0 && (w.configuredInsecure(s.name) || w.isGlue(s)) {
			kept = append(kept, s)
		}
	}
	return kept.records()
}

// ask goes on from the last of w.names with the replies to query, until one holds.
func (w *walk) ask(query *dns.Msg) *dns.Msg {
	before := *w
	name := subject(w.names[len(w.names)-1], w.qtype)
	q := Query{Msg: query, KeepCD: w.unchecked, Unsigned: w.configuredInsecure(name)}
	if w.cfg.Upstream != nil && !w.unchecked {
		// With CD, an upstream does no DNS64. But under a negative trust anchor it
		// would spend its time on failing to validate.
		_, policy := w.policy(name)
		first := *query
		first.CheckingDisabled, q.Msg = policy.Reason == UnderNegativeAnchor, &first
	}
	msg, v := w.lookup(q, func(m *reply) Verdict {
		// A validating upstream keeps back what it finds bogus until it is asked with CD.
		first, keptBack := w.first, m.msg.CheckingDisabled && !q.Msg.CheckingDisabled
		if first == nil && !keptBack {
			first = m.msg
			w.beginAuditWait()
		}
		w.backTo(before)
		w.m, w.first, w.broken = m, first, ""
		w.follow()
		if keptBack && first == nil && slices.Contains(beyondUs, w.verdict.Reason) {
			w.verdict = Verdict{
				Indeterminate, UpstreamError,
				"the upstream answers only with CD, and we cannot validate: " + w.verdict.Detail,
			}
		}
		return w.verdict
	})
	if v.Failed() {
		w.verdict = v
	}
	return msg
}

// beyondUs has the reasons for which an upstream may be able to validate what we cannot.
var beyondUs = []Reason{NoTrustAnchor, UnsupportedAlgorithm, UnsupportedDigest}

func (w *walk) backTo(earlier walk) {
	*w = earlier
	w.names, w.answer, w.authority = slices.Clip(w.names), slices.Clip(w.answer), slices.Clip(w.authority)
}

// askForTarget asks for the last of w.names itself, with the client's options.
func (w *walk) askForTarget() {
	query := w.query.Copy()
	query.Id, query.Question[0].Name = dns.Id(), w.names[len(w.names)-1].String()
	w.ask(query)
}

func (w *walk) isLocal(name dnsname.Name) bool {
	return w.cfg.Local != nil && w.cfg.Local(w.ctx, name.String())
}

func (w *walk) add(v Verdict) { w.verdict = weaker(w.verdict, v) }

func (w *walk) follow() {
	asked := w.names[len(w.names)-1]
	for name := asked; !w.verdict.Failed(); {
		w.rcode = w.m.rcode
		var target dnsname.Name
		before := *w
		if dname := w.dnameAbove(name); dname != nil {
			target = w.substitute(name, dname)
		} else if sets := w.dataAt(name); len(sets) > 0 {
			w.finish(name, sets)
		} else if cname := w.m.answer.find(name, dns.TypeCNAME); cname != nil {
			w.accept(cname)
			target = w.targetOf(cname)
		} else if name != asked && w.saysNothingOf(name) && w.isLocal(name) {
			w.add(insecure(ConfiguredInsecure, "%s is not forwarded, so the alias is not followed", name.Display()))
		} else if !w.query.RecursionDesired && w.saysNothingOf(name) && (name != asked || w.referral(name) != nil) {
			w.refer(name)
		} else if d := w.denial(name); name != asked && d.Reason == ProofMissing && w.saysNothingOf(name) {
			// An upstream that does not recurse stops at the edge of its zone.
			w.askForTarget()
		} else {
			w.deny(name, d)
		}
		// The target may belong to another upstream, or to other servers, than the alias.
		if v := w.verdict; v.Status == Bogus && name != asked && w.cfg.Upstream != nil && v != w.final &&
			v.Reason != LimitExceeded && !w.isLocal(name) {
			w.backTo(before)
			w.askForTarget()
			return
		}
		switch {
		case target == "" || w.verdict.Failed():
			return
		case slices.Contains(w.names, target):
			w.add(Verdict{Indeterminate, UpstreamError, "the aliases of " + w.names[0].Display() + " form a loop"})
		case len(w.names) > maxAliases:
			w.add(bogus(LimitExceeded, "limit of %d aliases for one query exceeded", maxAliases))
		}
		name = target
		w.names = append(w.names, name)
	}
}

// accept judges an RRSet and puts it in the answer.
func (w *walk) accept(s *rrset) Verdict {
	if slices.Contains(w.answer, s) { // A DNAME can apply twice.
		return secure
	}
	v := w.judge(s, w.qtype)
	for _, sig := range s.sigs {
		if v.Failed() || !s.expanded(sig) || s.verified != nil && sig != s.verified {
			continue
		}
		zone := dnsname.Of(sig.SignerName)
		if s.verified == nil {
			// The client may validate for itself.
			if s.name.Within(zone) {
				w.keep(w.m.authority.proofsBy(zone))
			}
			break
		}
		// RFC 4035 section 5.3.4
		d := w.prove(zone, w.m.authority, "that the wildcard applies to "+s.name.Display(), func(p prover) *proof {
			return p.noCloserMatch(s.name, s.name.Ancestor(int(sig.Labels)))
		})
		v = d.Verdict
		w.keep(d.sets)
	}
	if v.Failed() {
		w.failedName = s.subject()
	}
	w.noteSet(s, v)
	w.add(v)
	w.answer = append(w.answer, s)
	return v
}

func (w *walk) keep(sets section) {
	for _, s := range sets {
		if !slices.Contains(w.authority, s) {
			w.authority = append(w.authority, s)
		}
	}
}

// dataAt returns the RRSets at name that answer the question.
func (w *walk) dataAt(name dnsname.Name) (sets section) {
	for _, s := range w.m.answer {
		switch {
		case s.name != name:
		case len(s.records) > 0 && w.qtype != dns.TypeDS && s.subject() != name && w.anchors[name] != nil:
			// The parent's records are not covered by the name's trust anchor.
		case w.qtype == dns.TypeRRSIG && len(s.sigs) > 0:
			sets = append(sets, &rrset{name: name, rrtype: s.rrtype, sigs: s.sigs, ttl: s.ttl})
		case len(s.records) > 0 && (s.rrtype == w.qtype || w.qtype == dns.TypeANY):
			sets = append(sets, s)
		}
	}
	return sets
}

// finish takes the data at the end of the chain.
func (w *walk) finish(name dnsname.Name, sets section) {
	if w.qtype == dns.TypeRRSIG {
		// Signatures are not signed (RFC 4035 section 2.2).
		_, v := w.policy(name)
		w.add(weaker(v, Verdict{Indeterminate, NotChecked, "signatures cannot be validated by themselves"}))
		w.answer, w.rcode = append(w.answer, sets...), dns.RcodeSuccess
		return
	}
	for _, s := range sets {
		switch v := w.accept(s); {
		case v.Failed():
			return
		case s.rrtype == dns.TypeCNAME:
			w.rcode = dns.RcodeSuccess // Some servers report on the target.
		case s.verified != nil && w.rcode != dns.RcodeSuccess:
			w.add(bogus(Contradiction, "%s is signed, but the reply says %s",
				label(name, s.rrtype), dns.RcodeToString[w.rcode]))
		}
	}
}

func (w *walk) targetOf(s *rrset) (target dnsname.Name) {
	switch rr := s.records[0].(type) {
	case *dns.CNAME:
		target = dnsname.Of(rr.Target)
	case *dns.DNAME:
		target = dnsname.Of(rr.Target)
	}
	if target == "" {
		w.add(Verdict{Indeterminate, UpstreamError, label(s.name, s.rrtype) + " has no target"})
	}
	return target
}

// dnameAbove returns the highest DNAME that redirects name. One above the
// name's trust anchor has no say: it would lead out of a signed zone unsigned.
func (w *walk) dnameAbove(name dnsname.Name) (found *rrset) {
	for _, s := range w.m.answer {
		if s.rrtype != dns.TypeDNAME || len(s.records) == 0 || !name.Below(s.name) {
			continue
		}
		if anchor, _ := w.policy(name); len(s.name) >= len(anchor) && (found == nil || found.name.Below(s.name)) {
			found = s
		}
	}
	return found
}

// substitute applies a DNAME. The CNAME is made here, because the upstream's is
// not signed (RFC 6672 section 5.3.1). It returns no name if the chain ends.
func (w *walk) substitute(name dnsname.Name, dname *rrset) dnsname.Name {
	w.accept(dname)
	_, v := w.policy(name)
	w.add(v)
	suffix := w.targetOf(dname)
	if w.verdict.Failed() {
		return ""
	}
	target := name[:len(name)-len(dname.name)] + suffix
	if len(target) > dnsname.MaxLen {
		w.rcode = dns.RcodeYXDomain // RFC 6672 section 2.2
		return ""
	}
	owner := name.String()
	if given := w.m.answer.find(name, dns.TypeCNAME); given != nil {
		if len(given.records) > 1 || w.targetOf(given) != target {
			w.add(bogus(Contradiction, "%s does not follow from %s", label(name, dns.TypeCNAME),
				label(dname.name, dns.TypeDNAME)))
			return ""
		}
		owner = given.records[0].Header().Name
	}
	cname := &dns.CNAME{
		Hdr: dns.RR_Header{Name: owner, Rrtype: dns.TypeCNAME, Class: dns.ClassINET}, Target: target.String(),
	}
	w.answer = append(w.answer, &rrset{name: name, rrtype: dns.TypeCNAME, records: []dns.RR{cname}, ttl: dname.ttl})
	if w.qtype == dns.TypeCNAME || w.qtype == dns.TypeANY {
		w.rcode = dns.RcodeSuccess
		return ""
	}
	return target
}

// denial judges the reply's claim that the end of the chain has no data.
func (w *walk) denial(name dnsname.Name) denial {
	within := subject(name, w.qtype)
	anchor, v := w.policy(within)
	switch {
	case w.rcode == dns.RcodeYXDomain:
		return denial{
			Verdict: Verdict{Indeterminate, UpstreamError, label(name, w.qtype) + ": the upstream answered YXDOMAIN"},
		}
	case anchor == "":
		return denial{v, proof{sets: w.m.authority.unverifiedDenial(within)}}
	case w.rcode == dns.RcodeNameError:
		return w.run.deny(anchor, name, w.qtype, claimsNameError, w.m.authority)
	}
	return w.run.deny(anchor, name, w.qtype, claimsNoData, w.m.authority)
}

// saysNothingOf reports whether the reply, which has no data for name, does not deny it either.
func (w *walk) saysNothingOf(name dnsname.Name) bool {
	return w.rcode == dns.RcodeSuccess && w.m.authority.soaFor(name, dnsname.Root) == nil
}

func (w *walk) deny(name dnsname.Name, d denial) {
	w.add(d.Verdict)
	w.denied = true
	if d.types.has(dns.TypeNXNAME) {
		// Other validators would reject NXDOMAIN with this proof (RFC 9824 section 5).
		w.rcode, w.compact = dns.RcodeSuccess, true
	}
	wildcardProofs := w.authority
	w.authority = d.sets
	w.keep(wildcardProofs)
	if w.explain {
		w.note(Step{Verdict: d.Verdict, Name: name.String(), Type: w.qtype, Denied: true, Records: d.sets.records()})
	}
}
