#!/bin/sh
# Builds a .deb of the bundle's files from the built checkout, and prints its path.
# usage: package-deb.sh [FOLDER [REVISION]]      DEBFULLNAME and DEBEMAIL name the maintainer.
set -eu
umask 022
project=$(cd "$(dirname "$0")/.." && pwd)
folder=$(cd "${INIT_CWD:-.}" && mkdir -p "${1:-.}" && cd "${1:-.}" && pwd)
cd "$project"
command -v dpkg-deb >/dev/null || { echo "prefetchd: building a .deb needs dpkg-deb" >&2; exit 1; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
bundle=$work/bundle stage=$work/stage
node dist/packaging/main.js "$bundle"
sh "$bundle/install.sh" --prefix /usr --root "$stage"

version=$(node -p 'require("./package.json").version')-${2:-1}
architecture=$(dpkg --print-architecture)
maintainer="${DEBFULLNAME:-prefetchd} <${DEBEMAIL:-root@localhost}>"

required() { sed -n "s/^$1 //p" "$bundle/REQUIRES"; }

# providing PACKAGE FAMILY: the package, from its first release with the version of that family of symbols that is needed.
providing() {
  least=$(dpkg-query --control-show "$1:$architecture" symbols 2>/dev/null |
    awk -v symbol="$2_$(required "$2")" '$1 == symbol "@" symbol { print $2; exit }')
  echo "$1${least:+ (>= $least)}"
}

depends="libc6 (>= $(required GLIBC)), $(providing libstdc++6 GLIBCXX), $(providing libgcc-s1 GCC)"
case $(required libraries) in *libatomic*) depends="$depends, libatomic1" ;; esac
if [ ! -e "$bundle/lib/prefetchd/runtime" ]; then
  # SQLite's binding is compiled for one major version of Node.
  node=$(node -p 'process.versions.node.split(".")[0]')
  [ "$node" -gt 20 ] && least=$node || least=20.19
  depends="$depends, nodejs (>= $least), nodejs (<< $((node + 1)))"
fi

gzip -9n >"$stage/usr/share/doc/prefetchd/changelog.Debian.gz" <<END
prefetchd ($version) unstable; urgency=medium

  * Built from the project's source by "npm run package:deb".

 -- $maintainer  $(date -R ${SOURCE_DATE_EPOCH:+-d "@$SOURCE_DATE_EPOCH"})
END
overrides=$stage/usr/share/lintian/overrides/prefetchd
install -D -m 644 scripts/debian/lintian-overrides "$overrides"
[ -n "${DEBEMAIL:-}" ] || cat >>"$overrides" <<END
# Whoever built this gave no address in DEBEMAIL.
prefetchd: bogus-mail-host *
prefetchd: bogus-mail-host-in-debian-changelog *
prefetchd: root-in-contact *
END
install -D -m 755 -t "$stage/DEBIAN" scripts/debian/postinst scripts/debian/prerm scripts/debian/postrm
echo /etc/prefetchd/prefetchd.toml >"$stage/DEBIAN/conffiles"
cat >"$stage/DEBIAN/control" <<END
Package: prefetchd
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $(du -sk "$stage" | cut -f1)
Depends: $depends
Section: admin
Priority: optional
Description: removes the time programs wait for cold files
 prefetchd reads ahead across many files at once, within a memory budget.
 It takes hints from programs, and learns what the others open.
END
(cd "$stage" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip --build "$stage" "$folder/prefetchd_${version}_$architecture.deb" >&2
echo "$folder/prefetchd_${version}_$architecture.deb"
