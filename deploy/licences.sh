#!/bin/sh
# Copies into $1 the licences and notices of all the code in our two programs, as they are
# built for $GOOS and $GOARCH. Run it from the root of the repository.
set -eu
out=$1

# copy FROM TO copies one directory's files of that kind.
copy() {
	for file in "$1"/LICEN[CS]E* "$1"/[Ll]icen[cs]e* "$1"/COPYING* "$1"/NOTICE* "$1"/PATENTS*; do
		case $file in *.go) continue ;; esac
		[ -f "$file" ] || continue
		mkdir -p "$2"
		cat "$file" >"$2/${file##*/}"
	done
}

packages=$(CGO_ENABLED=0 go list -deps \
	-f '{{with .Module}}{{if not .Main}}{{.Path}}|{{.Version}}|{{.Dir}}|{{$.Dir}}{{end}}{{end}}' ./cmd/...)
copy "$(go env GOROOT)" "$out/go"
[ -d "$out/go" ] || copy "$(go env GOROOT)/.." "$out/go" # Homebrew keeps it there.
[ -d "$out/go" ] || { echo "licences.sh: this installation of Go has no licence file" >&2; exit 1; }

echo "$packages" | while IFS='|' read -r module _ top dir; do
	copy "$top" "$out/$module"
	# A package may come from elsewhere, under a licence of its own.
	while [ "$dir" != "$top" ]; do
		copy "$dir" "$out/$module${dir#"$top"}"
		dir=${dir%/*}
	done
	ls "$out/$module"/[LlC]* >/dev/null 2>&1 || { echo "licences.sh: $module has no licence file" >&2; exit 1; }
done
{ go env GOVERSION; echo "$packages" | cut -d'|' -f1,2 | tr '|' ' ' | sort -u; } >"$out/MODULES"
