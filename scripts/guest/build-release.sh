#!/bin/sh
# Makes the packages that an upgrade starts from: released.deb, by the released commit's own script, and nodejs.deb.
# usage: build-release.sh FOLDER COMMIT      RELEASE_BUILD names a built checkout of COMMIT, and saves compiling one.
set -eu
umask 022
folder=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

checkout=${RELEASE_BUILD:-$work/checkout}
if [ -z "${RELEASE_BUILD:-}" ]; then
  mkdir "$checkout"
  git -C "$(dirname "$0")/../.." archive "$2" | tar -x -C "$checkout"
  sh "$checkout/scripts/build.sh"
fi
released=$(sh "$checkout/scripts/package-deb.sh" "$work")

# The release needs a `nodejs` package of the version that built it, and Debian 12 has only 18. This Node stands in.
install -D "$(node -p process.execPath)" "$work/nodejs/usr/bin/node"
mkdir "$work/nodejs/DEBIAN"
cat >"$work/nodejs/DEBIAN/control" <<END
Package: nodejs
Version: $(node -p process.versions.node)
Architecture: amd64
Maintainer: prefetchd <root@localhost>
Description: stand-in for a Node package
END
mkdir -p "$folder"
dpkg-deb --root-owner-group -Znone --build "$work/nodejs" "$folder/nodejs.deb"
mv "$released" "$folder/released.deb"
