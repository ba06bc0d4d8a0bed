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

# Prints the first of the packages with an addon whose addon is missing.
uncompiled_package() {
  for addon in better-sqlite3/build/Release/better_sqlite3.node fs-ext/build/Release/fs_ext.node; do
    if [ ! -e "node_modules/$addon" ]; then echo "${addon%%/*}" && return; fi
  done
}

build_project() {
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
  [ -L dist/prefetchd ] && [ -e dist/code-cache ] || node scripts/place-command.js
}

if stale node_modules/.package-lock.json package-lock.json; then
  prepare_compiler
  echo "prefetchd: installing packages"
  npm ci --include=dev --ignore-scripts --no-audit --no-fund
fi
if [ -z "$(uncompiled_package)" ]; then
  build_project
  exit
fi

# SQLite is one file, which keeps one core busy for about a minute, so the project is built meanwhile.
# Nothing goes through the pipe. Unlike a background job, both of its sides end on Ctrl-C.
prepare_compiler
echo "prefetchd: compiling SQLite"
npm rebuild better-sqlite3 fs-ext >&2 | build_project
missing=$(uncompiled_package)
if [ -n "$missing" ]; then
  echo "prefetchd: $missing is not compiled. If no error is shown above, npm runs no install scripts. Run: npm run compile"
  exit 1
fi
