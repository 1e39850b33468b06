#!/usr/bin/env bash
# Builds, runs, tests, benchmarks and packages dnskeel. See usage below.
set -euo pipefail
cd "$(dirname "$0")"

# The same flags everywhere, so that CoreDNS is compiled once.
export CGO_ENABLED=0 GOFLAGS="${GOFLAGS:-} -trimpath"

say() { printf '==> %s\n' "$*" >&2; }
die() { printf 'build.sh: %s\n' "$*" >&2; exit 1; }

usage() {
	cat <<'EOF'
./build.sh          builds bin/coredns and bin/dnskeel
./build.sh run      builds, then serves corefile.example
./build.sh test     installs what the tests need, lints, runs every test; --long for more
./build.sh fuzz     runs each fuzz target for 2 minutes, or the time given
./build.sh bench    the benchmarks, beside the peers
./build.sh dist     archives in dist/, for all targets or for each OS/ARCH named
EOF
}

# progress WHAT COMMAND... runs a quiet command and shows that it is alive.
progress() {
	local what=$1 status=0
	shift
	say "$what"
	(
		start=$SECONDS
		while sleep 20 >/dev/null 2>&1 && kill -0 $$ 2>/dev/null; do say "still working ($((SECONDS - start)) s)"; done &
		trap 'kill $! 2>/dev/null' EXIT
		"$@"
	) || status=$?
	return $status
}

build() {
	command -v go >/dev/null || die "Go $(sed -n 's/^go //p' go.mod) or later is needed, and there is no go on PATH"
	[ -x bin/coredns ] || say "The first build downloads and compiles all of CoreDNS: about 5 minutes on two cores. Later ones take seconds."
	progress "Building bin/coredns and bin/dnskeel" go build -ldflags='-s -w' -o bin/ ./cmd/...
}

case ${1:-build} in
build) build ;;
run | test | fuzz | bench | dist)
	script=scripts/$1.sh
	shift
	# shellcheck source=/dev/null
	. "$script"
	;;
help | -h | --help) usage ;;
*) usage >&2; exit 2 ;;
esac
