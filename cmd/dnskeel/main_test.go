package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// dnskeel runs the command, and returns its exit status and all that it printed.
func dnskeel(t *testing.T, args ...string) (status int, output string) {
	var out strings.Builder
	status = run(t.Context(), args, &out, &out)
	return status, out.String()
}

func wantResult(t *testing.T, args []string, wantStatus int, wantText string) {
	t.Helper()
	if status, output := dnskeel(t, args...); status != wantStatus || !strings.Contains(output, wantText) {
		t.Errorf("%q: got exit %d, want %d and %q in:\n%s", args, status, wantStatus, wantText, output)
	}
}

// control serves h on a socket, and returns the flag that names it.
func control(t *testing.T, h http.HandlerFunc) string {
	path := filepath.Join(harness.Dir(t), "sock")
	l, err := net.Listen("unix", path)
	harness.Must(t, err)
	server := &httptest.Server{Listener: l, Config: &http.Server{Handler: h}}
	server.Start()
	t.Cleanup(server.Close)
	return "--control=" + path
}

func TestWrongUsage(t *testing.T) {
	for line, want := range map[string]string{
		"":                               "Usage",
		"nta":                            "Usage",
		"nta ad a.test":                  "unknown command",
		"nta add":                        "accepts 1 arg",
		"nta add https://a.test":         "not a domain name",
		"nta add a.test --lifetime 0":    "more than zero",
		"nta add a.test --until soon":    "RFC 3339",
		"why a.test AXFR":                "not a record type",
		"why a.test --resolver name":     "not an IP address",
		"caa check a.test":               "--issuer is required",
		"caa check --issuer ca.test":     "give the names",
		"zone check /nonexistent/a.zone": "no such file",
		"xfr refresh":                    "accepts 1 arg",
	} {
		wantResult(t, append([]string{}, strings.Fields(line)...), exitUsage, want)
	}
}

func TestExitStatusFollowsTheServer(t *testing.T) {
	for httpStatus, want := range map[int]int{
		400: exitUsage, 401: exitNo, 404: exitNo, 409: exitNo, 507: exitNo, 500: exitUnknown, 504: exitUnknown,
	} {
		flag := control(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(httpStatus)
			fmt.Fprint(w, `{"error": "the cause"}`)
		})
		wantResult(t, []string{flag, "flush", "a.test"}, want, "the cause")
	}
	wantResult(t, []string{"--control", filepath.Join(t.TempDir(), "none"), "nta", "list"}, exitUnknown, "cannot reach")
	garbled := control(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") })
	wantResult(t, []string{garbled, "nta", "list"}, exitUnknown, "unreadable")
}

func TestRequestsAndOutput(t *testing.T) {
	for _, c := range []struct{ line, request, reply, output string }{
		{
			"flush Bücher.test", `POST /v1/flush {"domain":"xn--bcher-kva.test."}`,
			`{"dropped": 3}`, "dropped: 3",
		},
		{
			"nta add A.test --force --lifetime 2h --block b",
			`POST /v1/nta?block=b {"domain":"a.test.","lifetime":"2h","force":true,`,
			`{"anchors": [{"domain": "a.test.", "block": "b"}], "warnings": ["careful"]}`, "warning: careful",
		},
		{
			"nta list", "GET /v1/nta?block=",
			`[{"domain": "a.test.", "reason": "two\nlines\u001b"}]`, `"two\nlines\x1b"`,
		},
		{"nta history", "GET /v1/nta/history", `[{"domain": "a.test.", "cause": "validated"}]`, "validated again"},
		{"xfr status", "GET /v1/xfr/status", `[{"zone": "a.test.", "last_error": "why"}]`, "a.test.: last error: why"},
		{"xfr zombies a.test --json", "GET /v1/xfr/zombies?zone=a.test", `[{"added": 7}]`, `"added": 7`},
	} {
		flag := control(t, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if got := fmt.Sprintf("%s %s %s", r.Method, r.URL, body); !strings.HasPrefix(got, c.request) {
				t.Errorf("%s: got the request %s, want %s", c.line, got, c.request)
			}
			fmt.Fprint(w, c.reply)
		})
		wantResult(t, append(strings.Fields(c.line), flag), 0, c.output)
	}
}

func TestADumpThatIsCutShortFails(t *testing.T) {
	flag := control(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, strings.Repeat("a.test. 60 IN A 127.0.0.1\n", 1000))
		panic(http.ErrAbortHandler)
	})
	wantResult(t, []string{flag, "xfr", "dump", "a.test"}, exitUnknown, "the dump is incomplete")
	wantResult(t, []string{flag, "xfr", "dump", "a.test", "--json"}, exitUnknown, "the dump is incomplete")
}

func TestZoneCheck(t *testing.T) {
	const good = "$ORIGIN a.test.\n$TTL 60\n@ SOA ns hostmaster 1 1 1 1 1\n@ NS ns\nns A 127.0.0.1\n"
	dir := t.TempDir()
	wantResult(t, []string{"zone", "check", harness.WriteFile(t, dir, "good", good)}, 0, "3 records, OK")
	wantResult(t, []string{"zone", "check", harness.WriteFile(t, dir, "bad", good+"ns CNAME b.test.\n")}, exitNo,
		"bad:6: error")
}

func TestAResolverThatRefuses(t *testing.T) {
	resolver := "--resolver=" + harness.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
		_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeRefused))
	})
	wantResult(t, []string{"why", "a.test", resolver}, exitUnknown, "REFUSED")
	wantResult(t, []string{"caa", "check", "--issuer", "ca.test", "a.test", resolver}, exitUnknown,
		"must not issue yet")
}
