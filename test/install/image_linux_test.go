package install

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// TestImage builds the Dockerfile's last stage with buildah, which needs no
// daemon. The first stage needs a registry, so bin/ stands in for it.
func TestImage(t *testing.T) {
	t.Parallel()
	if os.Getuid() != 0 {
		t.Skip("SKIPPED: only root can run the image as its user")
	}
	if !harness.Isolated(t) {
		return
	}
	work := harness.Dir(t)
	harness.RunTool(t, harness.Root(), "sh", "deploy/rootfs.sh", filepath.Join(work, "stage", "rootfs"))
	buildah := func(args ...string) string {
		return strings.TrimSpace(harness.RunTool(t, work, "buildah",
			append([]string{"--root", work + "/storage", "--runroot", work + "/run", "--storage-driver", "vfs"},
				args...)...))
	}
	buildah("build", "--pull-never", "--isolation", "chroot", "--build-context", "build="+work+"/stage", "-t",
		"dnskeel", "-f", filepath.Join(harness.Root(), "Dockerfile"), harness.Dir(t))
	var image struct {
		OCIv1 struct {
			Config struct {
				User, WorkingDir     string
				Env, Entrypoint, Cmd []string
			}
		}
	}
	harness.Must(t, json.Unmarshal([]byte(buildah("inspect", "--type", "image", "dnskeel")), &image))
	config, root := image.OCIv1.Config, buildah("mount", buildah("from", "--pull-never", "dnskeel"))
	if !strings.Contains(harness.ReadFile(t, root+"/etc/ssl/certs/ca-certificates.crt"), "BEGIN CERTIFICATE") {
		t.Error("no CA roots")
	}

	wantLicences(t, root+"/usr/share/licenses/dnskeel", root+"/usr/local/bin")

	// What a container runtime does: a ConfigMap, a volume, a read-only root.
	harness.Must(t, os.Mkdir(root+"/etc/coredns", 0o755))
	harness.Must(t, os.WriteFile(root+"/etc/coredns/Corefile", []byte(".:1053 {\ncontrol\nnta\nwhoami\n}\n"), 0o644))
	harness.Mount(t, root, root, "", syscall.MS_BIND, "")
	harness.Mount(t, root+config.WorkingDir, root+config.WorkingDir, "", syscall.MS_BIND, "")
	harness.Mount(t, "", root, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, "")
	if os.WriteFile(root+"/probe", nil, 0o600) == nil {
		t.Fatal("the root is writable")
	}
	uid, gid, _ := strings.Cut(config.User, ":")
	inside := func(argv ...string) []string {
		enter := []string{
			harness.Tool(t, "unshare"), "--root", root, "--wd", config.WorkingDir, "--setuid", uid, "--setgid", gid,
		}
		return append(append(append([]string{"env", "-i"}, config.Env...), enter...), argv...)
	}
	harness.Start(t, work, "CoreDNS-", inside(append(config.Entrypoint, config.Cmd...)...)...)
	harness.Run(t, work, inside("dnskeel", "nta", "add", "broken.test")...)
	if r := harness.Run(t, work, inside("dnskeel", "nta", "list")...); r.Status != 0 ||
		!strings.Contains(r.Stdout, "broken.test.") {
		t.Errorf("%+v", r)
	}
	harness.ExpectStatus(t, "127.0.0.1:1053", "broken.test", "covered")
	if socket, err := os.Stat(root + config.WorkingDir + "/dnskeel.sock"); err != nil ||
		socket.Sys().(*syscall.Stat_t).Uid == 0 {
		t.Errorf("it does not run as another user than root: %v", err)
	}
}
