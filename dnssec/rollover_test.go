package dnssec

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// rolling is a world with a clock, whose root can change its keys.
type rolling struct {
	*world
	t   *testing.T
	now time.Duration
}

func newRolling(t *testing.T) *rolling {
	r := &rolling{world: newWorld(), t: t}
	r.config.KeyState, r.config.Now = new(KeyState), func() time.Time { return testTime.Add(r.now) }
	return r
}

func (s signer) revoked() signer {
	key := *s.key
	key.Flags |= dns.REVOKE
	return signer{&key, s.private}
}

// publish has each of signers sign a key set with them and the others in it.
func (r *rolling) publish(signers []signer, others ...signer) {
	var keys []dns.RR
	for _, s := range slices.Concat(signers, others) {
		keys = append(keys, s.key)
	}
	answer := slices.Clone(keys)
	for _, s := range signers {
		answer = append(answer, s.signAt(-time.Hour, 10*DefaultHoldDown, keys)[len(keys)])
	}
	r.answer(". DNSKEY", answer)
}

// refresh fetches the keys with a new validator, as after a restart.
func (r *rolling) refresh(what string, want Status, signers []signer, others ...signer) {
	r.t.Helper()
	r.publish(signers, others...)
	if _, got := must(New(r.config)).RefreshAnchor(r.t.Context(), "."); got.Status != want {
		r.t.Errorf("%s: got %+v, want %s", what, got, want)
	}
}

func TestRFC5011HoldDown(t *testing.T) {
	r, next := newRolling(t), newSigner(".", 257)
	old, alone := []signer{r.root}, []signer{next}
	r.refresh("a key that vouches for itself", Bogus, alone, r.root)
	r.now += DefaultHoldDown
	r.refresh("announced", Secure, old, next)
	r.now += DefaultHoldDown - time.Second
	r.refresh("still announced", Secure, old, next)
	r.refresh("too early", Bogus, alone)
	r.refresh("withdrawn", Secure, old)
	r.now += time.Hour
	r.refresh("announced again", Secure, old, next)
	r.refresh("the hold-down has started again", Bogus, alone)
	r.now += DefaultHoldDown
	r.refresh("time alone is not enough", Bogus, alone)
	r.refresh("seen after the hold-down", Secure, old, next)
	r.refresh("trusted", Secure, alone)
	r.refresh("a missing key stays trusted", Secure, old)

	r.config.Anchors = []*dns.DS{newSigner(".", 257).key.ToDS(dns.SHA256)}
	r.refresh("under other anchors", Bogus, alone)
}

func TestRFC5011Revocation(t *testing.T) {
	r, second, intruder := newRolling(t), newSigner(".", 257), newSigner(".", 257)
	r.config.Anchors = append(r.config.Anchors, second.key.ToDS(dns.SHA256))
	r.refresh("revoked without its own signature", Secure, []signer{second}, r.root.revoked())
	r.refresh("a stolen key adds another", Secure, []signer{r.root}, intruder)
	r.refresh("revoked", Secure, []signer{second, r.root.revoked()})
	r.now += 2 * DefaultHoldDown
	r.refresh("it is still configured", Bogus, []signer{r.root}, intruder)
	r.refresh("what it added", Bogus, []signer{intruder})
	r.refresh("the last one revoked", Bogus, []signer{second.revoked()})
	r.refresh("none is left", Bogus, []signer{second})
}

func TestKeyStateSample(t *testing.T) {
	sample := must(os.ReadFile("testdata/key_state.v1.json"))
	path := filepath.Join(t.TempDir(), "keys")
	open := func(content []byte) (*KeyState, error) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return OpenKeyState(path)
	}
	state := must(open(sample))
	config := newWorld().config
	config.Anchors, config.KeyState = must(ReadAnchors("testdata/key_state.anchor")), state
	want := map[KeyStatus]int{KeyConfigured: 0, KeyPending: 1, KeyValid: 1, KeyRevoked: 1}
	if got := must(New(config)).AnchorKeys("."); !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if _, err := OpenKeyState(path); err == nil {
		t.Error("it can be opened twice")
	}
	if err := state.Close(); err != nil {
		t.Fatal(err)
	}
	edited := func(from, to string) []byte { return bytes.Replace(sample, []byte(from), []byte(to), 1) }
	for name, content := range map[string][]byte{
		"empty": {}, "cut": sample[:len(sample)/2], "a later version": edited(`"version": 1`, `"version": 2`),
		"an unknown status": edited(`"revoked"`, `"revokes"`),
		"another key":       edited(`"public_key": "`, `"public_key": "AAAA`),
	} {
		if _, err := open(content); err == nil || !bytes.Equal(must(os.ReadFile(path)), content) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestLimitTrackedKeys(t *testing.T) {
	r := newRolling(t)
	for range 3 {
		var added []signer
		for range maxTrackedKeys / 2 {
			added = append(added, newSigner(".", 257))
		}
		for range 2 {
			r.refresh("new keys", Secure, []signer{r.root}, added...)
			r.now += DefaultHoldDown
		}
	}
	if got := len(r.config.KeyState.keys); got != maxTrackedKeys {
		t.Errorf("%d keys are tracked", got)
	}
}

func TestARevokedKeySignsNothingInAReplayedKeySet(t *testing.T) {
	r, second := newRolling(t), newSigner(".", 257)
	r.config.Anchors = append(r.config.Anchors, second.key.ToDS(dns.SHA256))
	r.refresh("revoked", Secure, []signer{second, r.root.revoked()})
	next := new(KeyState)
	next.Adopt(r.config.KeyState, true)
	r.config.KeyState = next
	r.publish([]signer{second}, r.root)
	r.answer("www. A", r.root.sign("www. 60 A 192.0.2.66"))
	r.expect(t, "www A", "bogus")
	r.answer("www. A", second.sign("www. 60 A 192.0.2.1"))
	r.expect(t, "www A", "secure")
}
