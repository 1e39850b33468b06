// Package faults tries to break a running server. DNSKEEL_LONG=1 runs the long
// forms. The faults of zone transfers are in test/xfr.
package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/test/harness"
)

func scale(short, long int) int {
	if harness.Long() {
		return long
	}
	return short
}

const storeCorefile = ".:{port} {\n{bind}\ncontrol\nnta {\nstore state/nta.json\nrecheck 0\n}\nwhoami\n}"

func TestKillDuringAnchorChanges(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.RunTool(t, dir, "mkdir", "state")
	s := harness.CoreDNS(t, dir, harness.Port(t), storeCorefile)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return net.Dial("unix", filepath.Join(dir, "dnskeel.sock"))
		}}}
	acknowledged := func(method, path, body string) bool {
		req, _ := http.NewRequest(method, "http://dnskeel/v1/nta"+path, strings.NewReader(body))
		resp, err := client.Do(req)
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
	}

	random, changes := rand.New(rand.NewPCG(7646, 9)), 0
	inForce := map[string]bool{} // a change that got no reply may have gone either way, and is left out
	for round := range scale(15, 200) {
		var writer sync.WaitGroup
		writer.Go(func() {
			for i := 0; ; i++ {
				domain := fmt.Sprintf("r%d-%d.test.", round, i)
				if !acknowledged("POST", "", `{"domain":"`+domain+`"}`) {
					return
				}
				changes++
				if i%8 == 0 {
					inForce[domain] = true
				} else if acknowledged("DELETE", "/"+domain, "") {
					inForce[domain] = false
				}
			}
		})
		time.Sleep(time.Duration(random.IntN(60_000)) * time.Microsecond) // the random moment
		s.Kill()
		writer.Wait()
		s.Restart()
		listed := map[string]bool{}
		for _, a := range s.Anchors(t, "list") {
			listed[a.Domain] = true
		}
		for domain, want := range inForce {
			if listed[domain] != want {
				t.Fatalf("round %d: %s in force: %v", round, domain, !want)
			}
		}
	}
	t.Logf("%d anchors were acknowledged", changes)
	if changes == 0 {
		t.Error("nothing was tested")
	}
}
