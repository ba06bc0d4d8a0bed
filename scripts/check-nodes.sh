#!/bin/sh
# Compiles a copy of the project for each major version of Node, and runs the main job and a learning daemon on it.
# usage: check-nodes.sh [MAJOR...]      The Nodes come from conda-forge, through micromamba.
# They and what was compiled for them are kept in build/nodes, or in PREFETCHD_NODES_DIR.
set -eu
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- 20 22 24 26
for major; do
  case $major in "" | *[!0-9]*) echo "prefetchd: \"$major\" is not a major version of Node, such as 24" >&2 && exit 2 ;; esac
done
sh scripts/build.sh
mkdir -p "${PREFETCHD_NODES_DIR:=build/nodes}"
nodes=$(cd "$PREFETCHD_NODES_DIR" && pwd)
tests="test/daemon/runtime test/model/connection test/daemon/learning-thread test/cli/run/learn"

fetch_node() {
  [ ! -x "$1/bin/node" ] || return 0
  command -v micromamba >/dev/null || { echo "prefetchd: fetching Node $major needs micromamba" >&2 && exit 1; }
  micromamba create --quiet --yes --prefix "$1" --override-channels --channel conda-forge "nodejs=$major"
}

# The packages arrive as after `npm ci --ignore-scripts`. Times are kept, so that make compiles only what has changed.
copy_project() {
  if ! cmp -s package-lock.json "$1/package-lock.json"; then
    rm -rf "$1"
    mkdir -p "$1"
    tar -c --exclude=better-sqlite3/build --exclude=fs-ext/build node_modules | tar -x -C "$1"
  fi
  for part in binding.gyp dist native scripts src test package.json tsconfig.json vitest.config.mts package-lock.json; do
    rm -rf "${1:?}/$part"
    cp -a "$part" "$1"
  done
}

failed=
for major; do
  node=$nodes/$major/node copy=$nodes/$major/project
  fetch_node "$node"
  copy_project "$copy"
  echo "== Node $("$node/bin/node" --version)"
  # Unoptimised, SQLite compiles in seconds and not minutes. conda-forge keeps libuv's headers beside Node's.
  (
    cd "$copy"
    export PATH="$node/bin:$PATH" CFLAGS=-O0 CXXFLAGS="-O0 -idirafter $node/include" npm_config_nodedir="$node"
    npm --prefix "$copy" run --silent compile >compile.log 2>&1 || { tail -n 40 compile.log && exit 1; }
    node_modules/.bin/vitest run $tests
  ) || failed="$failed $major"
done
[ -z "$failed" ] || { echo "failed on Node$failed" && exit 1; }
echo "passed on Node $*"
