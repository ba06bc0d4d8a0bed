#!/bin/sh
# Lays out the built program, its units, configuration, manual and completions.
# usage: install.sh [PREFIX [ROOT]]      The default is /usr/local on this system. An existing configuration is kept.
set -eu
umask 022
cd "$(dirname "$0")/.."
prefix=${1:-/usr/local}
root=${2:-}
usr=$root$prefix
lib=$usr/lib/prefetchd

rm -rf "$lib"
mkdir -p "$lib" "$usr/bin" "$usr/share/doc/prefetchd"
# A checkout has its development packages too, and compilers leave much behind.
packages=$(npm ls --omit=dev --all --parseable | sed -n 's|^.*/node_modules/\(\(@[^/]*/\)\{0,1\}[^/]*\)$|node_modules/\1|p' | sort -u)
ls -d package.json dist build/Release/prefetchd build/Release/*.node $packages 2>/dev/null |
  tar -c -h --exclude='*.map' --exclude='*.[ao]' --exclude=obj --exclude=obj.target --exclude=.deps --exclude=sqlite3 \
    --exclude='*.mk' --exclude=Makefile --exclude='*.Makefile' --exclude=config.gypi --exclude=node_gyp_bins --exclude=test_extension.node -T - |
  tar -x -C "$lib" --no-same-owner
chmod -R u=rwX,go=rX "$lib"
chmod 755 "$lib/dist/cli/main.js"
ln -sf ../build/Release/prefetchd "$lib/dist/prefetchd"
ln -sf ../lib/prefetchd/dist/prefetchd "$usr/bin/prefetchd"

install -D -m 644 -t "$usr/lib/systemd/system" systemd/prefetchd.service systemd/prefetchd.socket
install -D -m 644 -t "$usr/lib/systemd/user" systemd/user/prefetchd.service systemd/prefetchd.socket
install -D -m 644 systemd/sysusers.conf "$usr/lib/sysusers.d/prefetchd.conf"
install -D -m 644 -t "$usr/share/doc/prefetchd/docs" docs/*
install -m 644 README.md "$usr/share/doc/prefetchd"
install -m 644 LICENSE "$usr/share/doc/prefetchd/copyright"
node dist/packaging/main.js "$usr/share"

config=$root/etc/prefetchd/prefetchd.toml
if [ ! -e "$config" ]; then
  mkdir -p "${config%/*}"
  sed -E 's/^# (watch|hint-dir) = /\1 = /' config/prefetchd.toml >"$config"
fi
[ -n "$root" ] || echo "Installed. Start it with: systemd-sysusers && systemctl enable --now prefetchd"
