# ./build.sh test [--long]: linters, then every test. Sourced by build.sh.

. scripts/peers.sh

case ${1:-} in
--long) export DNSKEEL_LONG=1 ;;
"") ;;
*) die "unknown argument \"$1\", expected --long" ;;
esac

need "${peers[@]}" chromium:chromium promtool:prometheus buildah:buildah etcd:etcd-server ip:iproute2 \
	kubectl:kubernetes-client
skipping() {
	[ ${#missing[@]} -eq 0 ] || say "WARNING: NOT INSTALLED: ${missing[*]}. THE TESTS THAT NEED THEM ARE SKIPPED."
}
skipping

build
export DNSKEEL_BUILT=1

say "gofmt"
unformatted=$(gofmt -l .)
[ -z "$unformatted" ] || die "run gofmt -w on: $unformatted"

progress "Building golangci-lint" go -C tools/lint build -o ../../bin/tools/ tool
progress "Building Helm" go -C tools/helm build -o ../../bin/tools/ tool
lint=$PWD/bin/tools/golangci-lint
for module in . test/kube; do
	progress "go vet in $module" go -C $module vet ./...
	(cd $module && progress "golangci-lint in $module" "$lint" run --allow-parallel-runners ./...)
done

progress "Building apidiff" go -C tools/apidiff build -o ../../bin/tools/ tool
say "The exported API against the last release's"
breaks() { bin/tools/apidiff -incompatible "$1" "./$2"; }
[ -n "$(breaks api/nta.export rrsetguard)" ] || die "apidiff sees no break between two different packages"
for listing in api/*.export; do
	broken=$(breaks "$listing" "$(basename "$listing" .export)")
	[ -z "$broken" ] || die "this breaks the API in $listing:"$'\n'"$broken"
done

say "Libraries, plugins and the command, with -race"
# shellcheck disable=SC2046
CGO_ENABLED=1 go test -race -vet=off $(go list ./... | grep -vE '/dnskeel/(test|cmd/coredns)(/|$)')
go test -vet=off ./plugin/internal/compat # some of its tests are left out under -race

say "The built binaries against real peers"
go test -vet=off -count=1 -timeout 60m ./test/...

say "The same with fastudp"
# shellcheck disable=SC2046
DNSKEEL_FASTUDP=1 go test -vet=off -count=1 -timeout 60m $(go list ./test/... | grep -vE '/(docs|fastudp|install|records)$')

if [ -n "${DNSKEEL_LONG:-}" ]; then
	progress "Building CoreDNS with -race" env CGO_ENABLED=1 go build -race -o bin/tools/coredns-race ./cmd/coredns
	say "The fault tests against that"
	DNSKEEL_LONG='' DNSKEEL_FASTUDP=1 DNSKEEL_COREDNS=$PWD/bin/tools/coredns-race \
		go test -vet=off -count=1 -timeout 60m ./test/faults ./test/fastudp ./test/recurse ./test/xfr
fi

say "Kubernetes: a real API server, the chart and kubeadm's Corefile"
go -C test/kube test -vet=off -count=1 ./...

skipping
say "All passed"
