# ./build.sh dist [OS/ARCH...]: release archives with checksums. Sourced by build.sh.

dist=${DNSKEEL_DIST:-dist}
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
for target; do
	[[ $target =~ ^(linux|darwin)[/-](amd64|arm64)$ ]] || die "unknown target \"$target\", expected linux or darwin, a slash, and amd64 or arm64"
done

build
version=$(bin/dnskeel version | sed -n 's/^dnskeel //p')
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$dist"

for target; do
	os=${target%[/-]*} arch=${target#*[/-]}
	name=dnskeel-$version-$os-$arch
	top=$stage/$name
	mkdir -p "$top/bin" "$top/completions" "$top/deploy"
	if [ "$os/$arch" = "$(go env GOOS)/$(go env GOARCH)" ]; then
		cp bin/coredns bin/dnskeel "$top/bin/"
	else
		progress "Building for $os/$arch" env GOOS="$os" GOARCH="$arch" go build -ldflags='-s -w' -o "$top/bin/" ./cmd/...
	fi
	GOOS=$os GOARCH=$arch deploy/licences.sh "$top/licenses"
	tar -cf - ./*.md api/README.md corefile.example examples docs deploy plugin/*/README.md | tar -xf - -C "$top"
	for shell in bash zsh fish; do
		bin/dnskeel completion $shell >"$top/completions/dnskeel.$shell"
	done
	# Not the builder's ids, which root would restore when it unpacks.
	owner=(--owner=0 --group=0)
	tar --version | grep -q GNU || owner=(--uid 0 --gid 0)
	tar -czf "$dist/$name.tar.gz" "${owner[@]}" -C "$stage" "$name"
	say "Wrote $dist/$name.tar.gz"
done

sum=(sha256sum)
command -v sha256sum >/dev/null || sum=(shasum -a 256)
(cd "$dist" && "${sum[@]}" dnskeel-"$version"-*.tar.gz >SHA256SUMS)
