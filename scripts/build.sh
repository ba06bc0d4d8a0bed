#!/bin/sh
# Installs and builds whatever is missing or out of date. Prints to stderr only.
set -eu
cd "$(dirname "$0")/.."
exec >&2 </dev/null

# stale TARGET SOURCE...
stale() {
  target=$1
  shift
  [ ! -e "$target" ] || [ -n "$(find "$@" -newer "$target" -print -quit)" ]
}

prepare_compiler() {
  compiler=${CXX:-g++}
  missing=
  for tool in "${compiler%% *}" make python3; do
    command -v "$tool" >/dev/null || missing="$missing $tool"
  done
  if [ -n "$missing" ]; then
    echo "prefetchd: the native addon needs a C++ compiler, make and Python 3. Not found:$missing"
    echo "  Debian, Ubuntu:  sudo apt install g++ make python3"
    echo "  Fedora, RHEL:    sudo dnf install gcc-c++ make python3"
    echo "  Alpine:          sudo apk add g++ make python3 linux-headers"
    exit 1
  fi
  export JOBS=max
  # Node's own headers, where it came with them, save a download.
  prefix=$(node -p 'path.resolve(process.execPath, "../..")')
  if [ -e "$prefix/include/node/common.gypi" ]; then export npm_package_config_node_gyp_nodedir="$prefix"; fi
}

if stale node_modules/.package-lock.json package-lock.json; then
  prepare_compiler
  echo "prefetchd: installing packages and compiling the addon"
  npm ci --include=dev --no-audit --no-fund
fi
if stale build/Release/prefetchd.node native binding.gyp || [ ! -e build/Release/prefetchd ]; then
  prepare_compiler
  echo "prefetchd: compiling the addon and the launcher"
  npm exec -c 'node-gyp configure build --loglevel=error'
  touch build/Release/prefetchd.node
fi
if stale dist/cli/main.js src tsconfig.json; then
  rm -rf dist
  node_modules/.bin/tsc
fi
[ -x dist/cli/main.js ] || chmod +x dist/cli/main.js
[ -L dist/prefetchd ] || node scripts/place-command.js
