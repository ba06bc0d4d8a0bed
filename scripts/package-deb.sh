#!/bin/sh
# Builds a .deb from the built checkout, and prints its path.
# usage: package-deb.sh [FOLDER [REVISION]]      DEBFULLNAME and DEBEMAIL name the maintainer.
set -eu
umask 022
project=$(cd "$(dirname "$0")/.." && pwd)
folder=$(cd "${INIT_CWD:-.}" && mkdir -p "${1:-.}" && cd "${1:-.}" && pwd)
cd "$project"
command -v dpkg-deb >/dev/null || { echo "prefetchd: building a .deb needs dpkg-deb" >&2; exit 1; }
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
trap 'exit 1' INT TERM
chmod 755 "$stage"
sh scripts/install.sh /usr "$stage"
find "$stage" -name '*.node' -exec strip --strip-unneeded {} + -exec chmod 644 {} +
strip "$stage/usr/lib/prefetchd/build/Release/prefetchd"

version=$(node -p 'require("./package.json").version')-${2:-1}
architecture=$(dpkg --print-architecture)
# SQLite's binding is compiled for one major version of Node, and everything for this C library or a later one.
node=$(node -p 'process.versions.node.split(".")[0]')
[ "$node" -gt 20 ] && least=$node || least=20.19
install -D -m 755 -t "$stage/DEBIAN" scripts/debian/*
echo /etc/prefetchd/prefetchd.toml >"$stage/DEBIAN/conffiles"
cat >"$stage/DEBIAN/control" <<END
Package: prefetchd
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-prefetchd} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$stage" | cut -f1)
Depends: nodejs (>= $least), nodejs (<< $((node + 1))), libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d' ' -f2)), libstdc++6, procps
Section: admin
Priority: optional
Description: removes the time programs wait for cold files
 prefetchd reads ahead across many files at once, within a memory budget.
 It takes hints from programs, and learns what the others open.
END
(cd "$stage" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip --build "$stage" "$folder/prefetchd_${version}_$architecture.deb" >&2
echo "$folder/prefetchd_${version}_$architecture.deb"
