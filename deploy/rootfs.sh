#!/bin/sh
# Lays out the image's files in $1/files, and the directories that its user owns
# in $1/owned. Run it from the root of the repository, with bin/ built.
set -eu
umask 022
mkdir -p "$1/files/usr/local/bin" "$1/files/etc/ssl/certs" "$1/owned/run/dnskeel" "$1/owned/var/lib/dnskeel"
cp bin/coredns bin/dnskeel "$1/files/usr/local/bin/"
cp /etc/ssl/certs/ca-certificates.crt "$1/files/etc/ssl/certs/"
licences=$1/files/usr/share/licenses/dnskeel
deploy/licences.sh "$licences"
if [ -f /usr/share/doc/ca-certificates/copyright ]; then
	install -D -m 644 /usr/share/doc/ca-certificates/copyright "$licences/ca-certificates/copyright"
fi
echo 'dnskeel:x:65532:65532::/run/dnskeel:/sbin/nologin' >"$1/files/etc/passwd"
echo 'dnskeel:x:65532:' >"$1/files/etc/group"
