#!/bin/sh
# Installs the last commit from a tarball and from a git URL, outside the checkout, and runs the main job with each.
# It compiles SQLite three times, so it is not part of the tests.
set -eu
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d /var/tmp/prefetchd-install-XXXXXX)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
export JOBS=max PREFETCHD_STATE_DIR="$work/state" PREFETCHD_SOCKET="$work/socket" PREFETCHD_WATCH="$work" PREFETCHD_OBSERVER=inotify
cd "$work"
head -c 1M /dev/urandom >data

check() {
  head -c 4 "$1" | grep -q ELF
  "$1" evict -q data
  echo data | "$1" run --files - -- sleep 2
  "$1" resident --json data | grep '"residentBytes":1048576'
  "$1" run -- sh -c 'cat data >/dev/null; sleep 0.2'
  "$1" model show | grep 'prefetchd run'
  timeout --preserve-status 3 "$1" serve
}

tarball=$(npm pack --silent "$project" | tail -n 1)
npm install --global --prefix "$work/global" --allow-scripts=prefetchd,better-sqlite3,fs-ext "./$tarball"
check "$work/global/bin/prefetchd"

mkdir app
(cd app && echo '{}' >package.json && npm install "git+file://$project" && node -e 'require("prefetchd/client")')
check "$work/app/node_modules/.bin/prefetchd"
echo "both installs work"
