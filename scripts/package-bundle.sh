#!/bin/sh
# Packs the built checkout with the Node that built it, and prints the archive's path.
# usage: package-bundle.sh [FOLDER [GZIP_LEVEL]]
set -eu
umask 022
project=$(cd "$(dirname "$0")/.." && pwd)
folder=$(cd "${INIT_CWD:-.}" && mkdir -p "${1:-.}" && cd "${1:-.}" && pwd)
cd "$project"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

name=prefetchd-$(node -p 'require("./package.json").version')-linux-$(uname -m)
node dist/packaging/main.js "$work/$name" --need-runtime
tar -c -I "gzip -n -${2:-6}" -f "$work/archive" -C "$work" --sort=name --owner=0 --group=0 --numeric-owner "$name"
mv "$work/archive" "$folder/$name.tar.gz"
echo "prefetchd: it needs glibc $(sed -n 's/^GLIBC //p' "$work/$name/REQUIRES") or later" >&2
echo "$folder/$name.tar.gz"
