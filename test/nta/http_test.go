package nta

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"image/png"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/test/harness"
)

func request(t *testing.T, method, url, token, body string) (int, string) {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	harness.Must(t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	harness.Must(t, err)
	defer resp.Body.Close()
	data, _ := io.ReadAll(resp.Body) // a refusal may end in a reset; callers check the body
	return resp.StatusCode, string(data)
}

func TestControlSocket(t *testing.T) {
	t.Parallel()
	const corefile = ".:{port} {\n{bind}\ncontrol\nwhoami\n}"
	s := start(t, corefile)
	socket := filepath.Join(s.Dir, "dnskeel.sock")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%v, %v", info, err)
	}
	if out := harness.StartError(t, s.Dir, corefile); !strings.Contains(out, "in use by a running server") {
		t.Error(out)
	}
	s.Must(t, "status")
	s.Stop()
	harness.WriteFile(t, s.Dir, "token", strings.Repeat("x", 4097))
	for directive, want := range map[string]string{
		"control " + strings.Repeat("x", 104): "at most 103 bytes", "control {\ntoken_file token\n}": "too large",
	} {
		if out := harness.StartError(t, s.Dir,
			strings.Replace(corefile, "control", directive, 1)); !strings.Contains(out, want) {
			t.Error(out)
		}
	}
	harness.WriteFile(t, s.Dir, "dnskeel.sock", "precious")
	if out := harness.StartError(t, s.Dir, corefile); !strings.Contains(out, "is not a socket") ||
		harness.ReadFile(t, socket) != "precious" {
		t.Error(out)
	}
}

func TestControlOverTCP(t *testing.T) {
	t.Parallel()
	dir, addr := harness.Dir(t), harness.Addr(harness.Port(t))
	harness.WriteFile(t, dir, "token", "\ufeffs3cret\r\n")
	corefile := ".:{port} {\n{bind}\ncontrol " + addr + " {\ntoken_file token\n%s\n}\nnta\nwhoami\n}"
	s := harness.CoreDNS(t, dir, harness.Port(t), fmt.Sprintf(corefile, ""))
	for _, c := range []struct {
		method, path, token, body string
		want                      int
	}{
		{"GET", "/v1/nta", "", "", 401},
		{"GET", "/v1/nta", "s3cre", "", 401},
		{"GET", "/v1/nta", strings.Repeat("x", 32<<10), "", 431},
		{"GET", "/v1/version", "s3cret", "", 200},
		{"POST", "/v1/nta", "s3cret", `{"domain":"a.test","lifetime":"2d"}`, 200},
		{"POST", "/v1/nta", "s3cret", `{"domain":"a.test","lifetim":"2d"}`, 400},
		{"POST", "/v1/nta", "s3cret", `{"domain":"."}`, 422},
		{"POST", "/v1/nta", "s3cret", strings.Repeat(" ", controlapi.MaxBody+1), 413},
		{"DELETE", "/v1/nta/b.test", "s3cret", "", 404},
	} {
		if status, body := request(t, c.method, "http://"+addr+c.path, c.token, c.body); status != c.want ||
			status != 431 && !json.Valid([]byte(body)) {
			t.Errorf("%s %s: %d %s", c.method, c.path, status, body)
		}
	}
	expectOutput(t, harness.Dnskeel(t, dir, "nta", "list", "--control", addr), 1, "--token-file")

	// A client that sends nothing is cut off.
	idle, err := net.Dial("tcp", addr)
	harness.Must(t, err)
	defer idle.Close()

	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	harness.Must(t, err)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	harness.WriteFile(t, dir, "cert", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	harness.WriteFile(t, dir, "key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	if !s.Reload(fmt.Sprintf(corefile, "tls cert key")) {
		t.Fatal("the reload failed")
	}
	list := []string{"nta", "list", "--token-file", "token", "--control", "https://" + addr}
	expectOutput(t, harness.Dnskeel(t, dir, append(list, "--ca-file", "cert")...), 0, "a.test.")
	expectOutput(t, harness.Dnskeel(t, dir, list...), 3, "certificate")
	if strings.Contains(s.Log(), "s3cret") {
		t.Error("the token was logged")
	}
	harness.Must(t, idle.SetReadDeadline(time.Now().Add(harness.Patience)))
	if _, err := io.ReadAll(idle); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("an idle connection stayed open: %v", err)
	}
}

func TestRFC7646Section3_1Disclosure(t *testing.T) {
	t.Parallel()
	addr := harness.Addr(harness.Port(t))
	url := "http://" + addr + "/"
	s := start(t, ".:{port} {\n{bind}\ncontrol\nnta {\ndisclose "+addr+"\n}\nwhoami\n}")
	const hostile = `<script>document.title="owned"</script><img src=x>`
	s.Must(t, "nta", "add", "past.example", "--reason", hostile)
	s.Must(t, "nta", "remove", "past.example")
	s.Must(t, "nta", "add", strings.Repeat("long", 15)+".example")
	s.Must(t, "nta", "add", "partner.example", "--reason",
		"Signatures expired after a failed key rollover; confirmed with the owner.")

	var list struct {
		Current, Past []struct {
			Domain, Reason string
			Start, End     time.Time
		}
	}
	_, body := request(t, "GET", url+"anchors.json", "", "")
	harness.Must(t, json.Unmarshal([]byte(body), &list))
	if len(list.Current) != 2 || len(list.Past) != 1 || list.Past[0].Reason != hostile || list.Past[0].Start.IsZero() ||
		list.Past[0].End.After(time.Now()) {
		t.Error(body)
	}
	if _, page := request(t, "GET", url, "", ""); strings.Contains(page+body, s.Anchors(t, "list")[0].AddedBy) {
		t.Error("it shows who added an anchor")
	}
	for path, want := range map[string]int{"": 405, "v1/nta": 404} {
		if status, _ := request(t, "POST", url+path, "", "{}"); status != want {
			t.Errorf("POST /%s: %d", path, status)
		}
	}

	shots := os.Getenv("DNSKEEL_SCREENSHOTS") // a directory in which to keep them
	if shots == "" {
		shots = harness.Dir(t)
	}
	for name, size := range map[string]string{"phone": "500,1000", "desktop": "1280,800"} {
		shot := filepath.Join(shots, name+".png")
		args := strings.Fields("--headless --disable-gpu --disable-quic --no-first-run " +
			"--disable-background-networking --disable-component-update --disable-sync --no-proxy-server --dump-dom")
		args = append(args, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
			"--user-data-dir="+harness.Dir(t), "--window-size="+size, "--screenshot="+shot)
		if os.Geteuid() == 0 {
			args = append(args, "--no-sandbox")
		}
		dom := harness.RunTool(t, s.Dir, "chromium", append(args, url)...)
		if !strings.Contains(dom, "<title>Negative trust anchors") || !strings.Contains(dom, "&lt;script&gt;") ||
			strings.Contains(dom, "<img") || !strings.Contains(dom, "partner.example") {
			t.Error(dom)
		}
		_, err := png.Decode(strings.NewReader(harness.ReadFile(t, shot)))
		harness.Must(t, err)
	}
}
