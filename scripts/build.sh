#!/bin/sh
# Installs and builds whatever is missing or out of date. Prints to stderr only.
set -eu
cd "$(dirname "$0")/.."
exec >&2 </dev/null
. scripts/compiler.sh

# stale TARGET SOURCE...
stale() {
  target=$1
  shift
  [ ! -e "$target" ] || [ -n "$(find "$@" -newer "$target" -print -quit)" ]
}

if stale node_modules/.package-lock.json package-lock.json; then
  prepare_compiler
  echo "prefetchd: installing packages and compiling the addon"
  npm ci --include=dev --no-audit --no-fund
fi
for addon in better-sqlite3/build/Release/better_sqlite3.node fs-ext/build/Release/fs_ext.node; do
  [ ! -e "node_modules/$addon" ] || continue
  echo "prefetchd: ${addon%%/*} is not compiled, as when npm runs no install scripts. Run: npm run compile"
  exit 1
done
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
