package kube

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
)

var groupResource = schema.GroupVersionResource{
	Group: "dnskeel.github.io", Version: "v1", Resource: "negativetrustanchors",
}

const (
	kind   = "NegativeTrustAnchor"
	active = "Active"
	// addedBy is the annotation that names who added an anchor.
	addedBy = "dnskeel.github.io/added-by"
	// maxLives bounds the history in one resource.
	maxLives = 20
	// retention is how long a resource is kept after it has ended.
	retention = 30 * duration.Day
)

// resource is a NegativeTrustAnchor.
type resource struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata"`
	Spec              spec   `json:"spec"`
	Status            status `json:"status,omitzero"`

	// seen is when this process first saw this generation of the spec, by the API server's clock.
	seen time.Time
}

type spec struct {
	Domain string `json:"domain"`
	// Until stays text, so that one odd resource does not spoil a whole list.
	Until  string `json:"until"`
	Force  bool   `json:"force,omitempty"`
	Reason string `json:"reason,omitempty"`
	Probe  string `json:"probe,omitempty"`
}

type status struct {
	State   string `json:"state,omitempty"`
	Message string `json:"message,omitempty"`
	// History has one life for each domain and end time that the spec has had.
	// A spec whose life has ended stays ended, however often it is applied.
	History []life `json:"history,omitempty"`
}

// life has the fields of nta.Anchor under Kubernetes' naming.
type life struct {
	ID      string    `json:"id"`
	Domain  string    `json:"domain"`
	Added   time.Time `json:"added"`
	AddedBy string    `json:"addedBy,omitempty"`
	Until   time.Time `json:"until"`
	Force   bool      `json:"force,omitempty"`
	Reason  string    `json:"reason,omitempty"`
	Probe   string    `json:"probe,omitempty"`
	Ended   time.Time `json:"ended,omitzero"`
	Cause   nta.Cause `json:"cause,omitempty"`
	EndedBy string    `json:"endedBy,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}

func lifeOf(a nta.Anchor) life {
	return life{
		a.ID, a.Domain, a.Added, a.AddedBy, a.Expires, a.Forced, a.Reason, a.Probe, a.Ended, a.Cause, a.EndedBy,
		a.Detail,
	}
}

func (l life) anchor() nta.Anchor {
	return nta.Anchor{
		ID: l.ID, Domain: l.Domain, Added: l.Added.UTC(), AddedBy: l.AddedBy, Expires: l.Until.UTC(), Forced: l.Force,
		Reason: l.Reason, Probe: l.Probe,
		Ending: nta.Ending{Ended: l.Ended.UTC(), Cause: l.Cause, EndedBy: l.EndedBy, Detail: l.Detail},
	}
}

func decode(u *unstructured.Unstructured, now time.Time) (*resource, error) {
	data, err := u.MarshalJSON()
	if err != nil {
		return nil, err
	}
	r := &resource{seen: now}
	if err := json.Unmarshal(data, r); err != nil {
		return nil, fmt.Errorf("%s %s: %w", kind, u.GetName(), err)
	}
	return r, nil
}

func (r *resource) encode() (*unstructured.Unstructured, error) {
	data, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	u := new(unstructured.Unstructured)
	return u, u.UnmarshalJSON(data)
}

// anchors returns the resource's lives, and the position of the one that its
// spec describes. That one is Unsaved if the status does not have it yet.
func (r *resource) anchors() (all []nta.Anchor, current int) {
	wanted := nta.Anchor{
		ID: fmt.Sprintf("%s/%d", r.UID, r.Generation), Domain: r.Spec.Domain, Added: r.seen, AddedBy: r.author(),
		Forced: r.Spec.Force, Reason: r.Spec.Reason, Probe: r.Spec.Probe, Unsaved: true,
	}
	if domain, err := dnsname.ParsePasted(r.Spec.Domain); err == nil {
		wanted.Domain = domain.String()
	}
	if r.Generation <= 1 {
		wanted.Added = r.CreationTimestamp.UTC()
	}
	until, _ := time.Parse(time.RFC3339, strings.ToUpper(r.Spec.Until)) // A bad time counts as passed.
	if until = until.UTC(); until.Year() > 9999 || until.Year() < 1 {   // JSON has no such years.
		until = time.Date(min(max(until.Year(), 1), 9999), 1, 1, 0, 0, 0, 0, time.UTC)
	}
	wanted.Expires = until

	current = -1
	var latest life
	for i, l := range r.Status.History {
		all = append(all, l.anchor())
		if l.Cause != nta.Refused {
			latest = l
		}
		// A refused spec gets another hearing once it is edited.
		edited := l.Cause == nta.Refused && (l.Probe != wanted.Probe || l.Reason != wanted.Reason)
		if l.Domain == wanted.Domain && l.Until.Equal(until) && !edited {
			current = i
		}
	}
	// Going back to a spec that was only replaced is an edit, not a revival, as
	// long as its replacement is in force, or never was.
	if current >= 0 && all[current].Cause == nta.Replaced &&
		(slices.ContainsFunc(all, nta.Anchor.InForce) || !latest.Until.After(latest.Added)) {
		current = -1
	}
	// An edit that cannot be admitted is refused by itself, and leaves the life alone.
	_, err := wanted.Admit(until.Add(-time.Second), time.Second)
	if err != nil && current >= 0 && all[current].InForce() {
		current = -1
	}
	if current < 0 {
		current, all = len(all), append(all, wanted)
	} else if a := &all[current]; a.InForce() {
		a.Forced, a.Reason, a.Probe = wanted.Forced, wanted.Reason, wanted.Probe
	}
	r.replaceEarlier(all, current)
	return all, current
}

// replaceEarlier ends the lives before the current one, but only once that has been
// admitted: an edit that is refused must not end an anchor that works.
func (r *resource) replaceEarlier(all []nta.Anchor, current int) {
	for i := range all {
		switch a := &all[i]; {
		case i == current || !a.InForce() || all[current].Cause == nta.Refused:
		case a.Expires.Before(r.seen):
			a.Ending = nta.Ending{Ended: a.Expires, Cause: nta.Expired}
		case all[current].Unsaved:
			a.SupersededBy = all[current].ID
		default:
			a.Ending = nta.Ending{Ended: r.seen, Cause: nta.Replaced, EndedBy: r.author()}
		}
	}
}

// author returns who wrote the spec last, as far as the API server tells.
func (r *resource) author() string {
	var latest metav1.ManagedFieldsEntry
	for _, f := range r.ManagedFields {
		if f.Subresource == "" && (latest.Time == nil || f.Time != nil && !f.Time.Before(latest.Time)) {
			latest = f
		}
	}
	if latest.Manager == fieldManager {
		return r.Annotations[addedBy]
	}
	return "kubernetes:" + cmp.Or(latest.Manager, "unknown")
}

// record writes lives into the status.
func (r *resource) record(all []nta.Anchor, current int) {
	all[current].Unsaved = false
	r.replaceEarlier(all, current)
	a := all[current]
	r.Status = status{State: active, Message: "validation is off until " + a.Expires.Format(time.RFC3339)}
	for _, warning := range a.Warnings() {
		r.Status.Message += "; " + warning
	}
	if !a.InForce() {
		r.Status.State = strings.ToUpper(string(a.Cause[:1])) + string(a.Cause[1:])
		r.Status.Message = cmp.Or(a.Detail, string(a.Cause)+" at "+a.Ended.Format(time.RFC3339))
	}
	for i, a := range all {
		if i != current && a.InForce() {
			r.Status.Message += fmt.Sprintf("; validation stays off for %s until %s",
				a.Domain, a.Expires.Format(time.RFC3339))
		}
		if i == current || a.InForce() || i >= len(all)-maxLives {
			r.Status.History = append(r.Status.History, lifeOf(a))
		}
	}
}

// prunable is false before the end time too, or applying its manifest again would
// revive an anchor that was lifted early.
func (r *resource) prunable(now time.Time) bool {
	all, _ := r.anchors()
	return !slices.ContainsFunc(all, func(a nta.Anchor) bool {
		return a.InForce() || now.Before(a.Ended.Add(retention)) || a.Cause != nta.Refused && now.Before(a.Expires)
	})
}

// resourceName is the domain where Kubernetes allows that, so that every replica
// writes the same resource.
func resourceName(domain string) string {
	if name := strings.TrimSuffix(domain, "."); validation.IsDNS1123Subdomain(name) == nil {
		return name
	}
	return fmt.Sprintf("nta-%x", sha256.Sum256([]byte(domain)))[:36]
}
