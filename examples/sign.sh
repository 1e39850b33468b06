#!/usr/bin/env bash
# Makes the demo's zones anew with BIND's tools, with keys that are thrown away.
set -euo pipefail
out=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

zone() { # NAME RECORDS
	printf '$ORIGIN %s.\n$TTL 300\n@ SOA ns hostmaster 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n%b\n' "$1" "$2" >"$1"
}
sign() { # NAME START END
	dnssec-keygen -q -a ECDSAP256SHA256 -f KSK "$1" >/dev/null
	dnssec-keygen -q -a ECDSAP256SHA256 "$1" >/dev/null
	dnssec-signzone -q -g -S -P -O full -s "$2" -e "$3" -f - -o "$1" "$1" >"$out/$1.zone"
}

zone signed.example 'www A 192.0.2.1'
sign signed.example 20250101000000 20850101000000
zone broken.example 'www A 192.0.2.2'
sign broken.example 20240101000000 20240201000000
# There is no glue, because the stock file plugin finds no NSEC for a name that sorts just after it.
zone example 'signed NS ns\nbroken NS ns'
sign example 20250101000000 20850101000000
cp dsset-example. "$out/anchor"

# This zone stands apart, with a trust anchor of its own.
zone example.org '@ CAA 0 issue "ca.example.net"\n@ CAA 0 issuewild ";"'
sign example.org 20250101000000 20850101000000
cp dsset-example.org. "$out/example.org.ds"
