// Package iodef tells a domain's owner of a certificate request that the
// domain's CAA records denied (RFC 8659 section 4.4).
package iodef

import (
	"bytes"
	"crypto/rand"
	"encoding/xml"
	"fmt"
	"net/netip"
	"strings"
	"text/template"
	"time"

	"github.com/dnskeel/dnskeel/caa"
)

// Report is incidents of one check.
type Report struct {
	// Issuer is the CA that reports, and From its e-mail address, if known.
	Issuer, From string
	Time         time.Time
	// Legacy selects RFC 5070, which the draft cites, over RFC 7970.
	Legacy    bool
	Incidents []Incident
}

// Incident is the names that one CAA set denied. Its owner learns of no others.
type Incident struct {
	ID, Owner string
	Denials   []caa.Decision
	// URLs are the values of the set's iodef properties.
	URLs []string
}

// New returns the report of a result. It has no incident unless a name is denied.
func New(result *caa.Result, from string) Report {
	r := Report{
		Issuer: result.Request.Issuers[0], From: from, Time: result.Time, Legacy: result.Request.Rules == caa.Draft15,
	}
	byOwner := map[string]int{}
	for _, d := range result.Names {
		if d.Outcome != caa.Denied {
			continue
		}
		i, seen := byOwner[d.Owner]
		if !seen {
			incident := Incident{ID: rand.Text(), Owner: d.Owner}
			for _, rec := range result.Sets[d.Owner] {
				if rec.Is("iodef") {
					incident.URLs = append(incident.URLs, rec.Value)
				}
			}
			i, byOwner[d.Owner] = len(r.Incidents), len(r.Incidents)
			r.Incidents = append(r.Incidents, incident)
		}
		r.Incidents[i].Denials = append(r.Incidents[i].Denials, d)
	}
	return r
}

// Every value goes through x, since much of it was written by strangers.
var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"x": func(s string) (string, error) {
		var b strings.Builder
		err := xml.EscapeText(&b, []byte(s))
		return b.String(), err
	},
	"stamp":  func(t time.Time) string { return t.Format(time.RFC3339) },
	"domain": func(name string) string { return name[strings.LastIndexByte(name, '@')+1:] },
	"story":  story,
}).Parse(`
{{- define "iodef" -}}
{{if .Legacy -}}
<IODEF-Document version="1.00" lang="en" xmlns="urn:ietf:params:xml:ns:iodef-1.0">
{{- else -}}
<IODEF-Document version="2.00" xml:lang="en" xmlns="urn:ietf:params:xml:ns:iodef-2.0">
{{- end}}
{{- range $incident := .Incidents}}
  <Incident purpose="reporting" restriction="need-to-know">
    <IncidentID name="{{x $.Issuer}}">{{x .ID}}</IncidentID>
    <DetectTime>{{stamp $.Time}}</DetectTime>
    <ReportTime>{{stamp $.Time}}</ReportTime>
{{- if not $.Legacy}}
    <GenerationTime>{{stamp $.Time}}</GenerationTime>
{{- end}}
    <Description>A certificate was requested from {{x $.Issuer}} against the CAA records at {{x .Owner}}</Description>
    <Assessment>
{{- if $.Legacy}}
      <Impact type="policy" completion="failed"/>
{{- else}}
      <SystemImpact type="policy" completion="failed"/>
{{- end}}
    </Assessment>
    <Contact role="creator" type="organization">
      <ContactName>{{x $.Issuer}}</ContactName>
{{- if and $.From $.Legacy}}
      <Email>{{x $.From}}</Email>
{{- else if $.From}}
      <Email><EmailTo>{{x $.From}}</EmailTo></Email>
{{- end}}
    </Contact>
{{- range .Denials}}
    <EventData>
      <Description>{{x (story .)}}</Description>
      <Flow>
        <System category="target">
{{- if $.Legacy}}
          <Node><NodeName>{{x (domain .Name)}}</NodeName></Node>
{{- else}}
          <Node><DomainData system-status="unknown" domain-status="unknown">{{"" -}}
          <Name>{{x (domain .Name)}}</Name></DomainData></Node>
{{- end}}
        </System>
      </Flow>
    </EventData>
{{- end}}
    <History>
      <HistoryItem action="other">
        <DateTime>{{stamp $.Time}}</DateTime>
        <Description>A certificate request was checked against CAA records (RFC 8659), and denied</Description>
      </HistoryItem>
    </History>
  </Incident>
{{- end}}
</IODEF-Document>
{{end}}

{{- define "rid" -}}
<iodef-rid:RID lang="en" xmlns:iodef-rid="urn:ietf:params:xml:ns:iodef-rid-2.0" {{"" -}}
  xmlns:iodef="urn:ietf:params:xml:ns:iodef-1.0">
<iodef-rid:RIDPolicy MsgType="Report" MsgDestination="RIDSystem">
<iodef-rid:PolicyRegion region="PeerToPeer"/>
<iodef:Node>{{with .Name}}<iodef:NodeName>{{x .}}</iodef:NodeName>{{end -}}
<iodef:Address category="ipv{{if .Addr.Is4}}4{{else}}6{{end}}-addr">{{x .Addr.String}}</iodef:Address></iodef:Node>
<iodef-rid:TrafficType type="Other"/>
<iodef:IncidentID name="{{x .Issuer}}">{{x (index .Incidents 0).ID}}</iodef:IncidentID>
{{if .Legacy -}}
<iodef-rid:ReportSchema Version="1.0" XMLSchemaID="urn:ietf:params:xml:ns:iodef-1.0">
{{- else -}}
<iodef-rid:ReportSchema Version="ext-value" ext-Version="2.0" XMLSchemaID="ext-value" {{"" -}}
  ext-XMLSchemaID="urn:ietf:params:xml:ns:iodef-2.0">
{{- end}}
<iodef-rid:XMLDocument dtype="xml" meaning="xml">
{{template "iodef" .Report -}}
</iodef-rid:XMLDocument>
</iodef-rid:ReportSchema>
</iodef-rid:RIDPolicy>
</iodef-rid:RID>
{{end}}`))

func story(d caa.Decision) string {
	return fmt.Sprintf("%s was denied: %s (%s CAA %s)", d.Name, d.Detail, d.Owner, d.Record)
}

// Document returns the IODEF document.
func (r Report) Document() ([]byte, error) {
	b := bytes.NewBufferString(xml.Header)
	err := templates.ExecuteTemplate(b, "iodef", r)
	return b.Bytes(), err
}

// rid wraps the document of one incident in a RID Report (RFC 6545) for host. Section 5.1
// requires the address that it goes to, and a description of the traffic type "Other",
// which the HistoryItem gives.
func (r Report) rid(host string, addr netip.Addr) ([]byte, error) {
	b := bytes.NewBufferString(xml.Header)
	if _, err := netip.ParseAddr(host); err == nil { // A NodeName is a domain name (RFC 5070 section 3.16).
		host = ""
	}
	err := templates.ExecuteTemplate(b, "rid", struct {
		Report
		Name string
		Addr netip.Addr
	}{r, host, addr.Unmap().WithZone("")})
	return b.Bytes(), err
}
