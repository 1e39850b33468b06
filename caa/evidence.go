package caa

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

const (
	// MaxEvidence is the largest archive that Verify reads, in bytes.
	MaxEvidence = 256 << 20

	evidenceFormat  = "dnskeel-caa-evidence"
	evidenceVersion = 1
)

// archive is the evidence file. It holds only what a later release can be held
// to: no message for people is part of it.
type archive struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	Time    time.Time       `json:"time"`
	Request Request         `json:"request"`
	Outcome Outcome         `json:"outcome"`
	Names   []archivedName  `json:"names"`
	Replies []archivedReply `json:"replies"`
	// SHA256 is of the compact JSON of all the rest.
	SHA256 string `json:"sha256"`
}

type archivedName struct {
	Name    string  `json:"name"`
	Outcome Outcome `json:"outcome"`
	Owner   string  `json:"owner,omitempty"`
	Secure  bool    `json:"secure"`
}

// archivedReply has a DNS message in wire form, or why there was none.
type archivedReply struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Message []byte `json:"message,omitempty"`
	Error   string `json:"error,omitempty"`
}

func (r archivedReply) unpack() (*dns.Msg, error) {
	if r.Message == nil {
		return nil, errors.New(r.Error)
	}
	m := new(dns.Msg)
	return m, m.Unpack(r.Message)
}

func (s *session) archive() []archivedReply {
	all := append([]archivedReply{}, s.replies.values()...) // A check may have asked nothing.
	slices.SortFunc(all, func(a, b archivedReply) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Type, b.Type))
	})
	return all
}

func (r *Result) archivedNames() (names []archivedName) {
	for _, d := range r.Names {
		names = append(names, archivedName{d.Name, d.Outcome, d.Owner, d.Secure})
	}
	return names
}

func (a archive) digest() (string, error) {
	a.SHA256 = ""
	compact, err := json.Marshal(a)
	sum := sha256.Sum256(compact)
	return hex.EncodeToString(sum[:]), err
}

// Evidence returns an archive of the request, the outcome and every reply that
// it rests on, with keys, signatures and proofs (section 4.1 of the draft).
func (r *Result) Evidence() ([]byte, error) {
	if r.replies == nil {
		return nil, errors.New("only a check with DNSSEC validation leaves evidence")
	}
	a := archive{
		Format: evidenceFormat, Version: evidenceVersion, Time: r.Time, Request: r.Request, Outcome: r.Outcome,
		Names: r.archivedNames(), Replies: r.replies,
	}
	var err error
	if a.SHA256, err = a.digest(); err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(a, "", "  ")
	return append(data, '\n'), err
}

// Verify repeats the check in an archive, offline and as of its time. trust
// gives the verifier's anchors and policy; its Exchange and clocks are ignored.
// It is an error if the archive was changed or does not bear out its outcome.
//
// An archive of an earlier release may rest on trust's insecure zones or on
// unvalidated SHA-1 zones. It is borne out under that policy, and not Secure there.
//
// DNSSEC vouches for the records of decisions that are Secure. All else, the
// request included, has only a checksum, which a forger can make anew.
func Verify(ctx context.Context, evidence []byte, trust dnssec.Config) (*Result, error) {
	a, err := readArchive(evidence)
	if err != nil {
		return nil, err
	}
	replies := map[[2]string]archivedReply{}
	for _, r := range a.Replies {
		replies[[2]string{r.Name, r.Type}] = r
	}
	trust.Now, trust.SignatureTime = func() time.Time { return a.Time }, time.Time{}
	trust.Exchange = func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		q := questionOf(query)
		if r, ok := replies[[2]string{q.name.String(), dns.Type(q.qtype).String()}]; ok {
			return r.unpack()
		}
		return nil, errors.New("the archive does not have it")
	}
	strict := trust
	strict.SHA1 = true // Its trust anchors count too.
	result, err := a.replay(ctx, strict, false)
	if err != nil {
		if result, lenientErr := a.replay(ctx, trust, true); lenientErr == nil {
			for i, d := range result.Names { // That the DNS denies an onion name proves nothing of its CAA.
				s, _ := parseSubject(d.Name)
				result.Names[i].Secure = d.Secure && !s.domain.Within(onion)
			}
			return result, nil
		}
	}
	return result, err
}

// replay repeats the check, and fails unless it ends as the archive says.
func (a archive) replay(ctx context.Context, trust dnssec.Config, lenient bool) (*Result, error) {
	validator, err := dnssec.New(trust)
	if err != nil {
		return nil, err
	}
	checker := Checker{Exchange: trust.Exchange, Validator: validator, Now: trust.Now, lenient: lenient}
	result, err := checker.Check(ctx, a.Request)
	if err != nil {
		return nil, fmt.Errorf("the archive's request is wrong: %w", err)
	}
	for i, got := range result.archivedNames() {
		if i >= len(a.Names) || got != a.Names[i] {
			return nil, fmt.Errorf("the archive does not bear out what it says of %s; it was altered, "+
				"or made under other trust anchors: the outcome is now %s (secure: %v): %s",
				got.Name, got.Outcome, got.Secure, result.Names[i].Detail)
		}
	}
	if len(a.Names) != len(result.Names) || a.Outcome != result.Outcome {
		return nil, errors.New("the archive was altered: its outcome does not follow from its names")
	}
	return result, nil
}

func readArchive(data []byte) (a archive, err error) {
	if len(data) > MaxEvidence {
		return a, fmt.Errorf("the archive is over the limit of %d bytes", MaxEvidence)
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.DisallowUnknownFields()
	err = dec.Decode(&a)
	switch _, end := dec.Token(); {
	case a.Format == evidenceFormat && a.Version > evidenceVersion:
		return a, fmt.Errorf("the archive has version %d, and this release reads up to %d", a.Version, evidenceVersion)
	case err != nil:
		return a, fmt.Errorf("it is not a CAA evidence archive, or it was altered: %w", err)
	case a.Format != evidenceFormat || a.Version < 1 || !errors.Is(end, io.EOF):
		return a, errors.New("it is not a CAA evidence archive, or it was altered")
	}
	if sum, err := a.digest(); err != nil || sum != a.SHA256 {
		return a, errors.New("the archive was altered: its checksum does not match")
	}
	// The decoder passes over a repeated key, the case of a key and the spare bits
	// of base64, and so the checksum does not cover them. Layout is free.
	if written, err := json.Marshal(a); err != nil || !slices.Equal(tokens(data), tokens(written)) {
		return a, errors.New("the archive was altered: it has text that its checksum does not cover")
	}
	return a, nil
}

// tokens returns the tokens of a JSON text, sorted.
func tokens(data []byte) (all []string) {
	dec := json.NewDecoder(bytes.NewReader(data))
	for token, err := dec.Token(); err == nil; token, err = dec.Token() {
		all = append(all, fmt.Sprint(token))
	}
	slices.Sort(all)
	return all
}
