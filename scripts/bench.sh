# ./build.sh bench [PATTERN]: the benchmarks whose names match. A whole run draws docs/performance.svg.
# Sourced by build.sh.

. scripts/peers.sh

[ "$(uname)" = Linux ] || die "the benchmarks need Linux, to pin cores and read /proc"
need "${peers[@]}" dnsperf:dnsperf
[ ${#missing[@]} -eq 0 ] || die "the benchmarks need: ${missing[*]}"

build
say "Measuring. This takes about 12 minutes; keep the machine otherwise idle."
DNSKEEL_BUILT=1 go -C test/bench test -run '^$' -bench "${1:-.}" -benchtime 1x -timeout 3h
