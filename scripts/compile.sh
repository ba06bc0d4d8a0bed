#!/bin/sh
# `npm run compile`: compiles the native parts for the Node on PATH. It stands in for the install scripts of this package,
# better-sqlite3 and fs-ext, where npm ran none, and it mends an install after Node's major version has changed.
set -eu
cd "$(dirname "$0")/.."
exec >&2 </dev/null
. scripts/compiler.sh
prepare_compiler

# compile_package NAME ADDON: unless its addon loads already, since SQLite takes minutes.
compile_package() {
  folder=$(node -p 'path.dirname(require.resolve(process.argv[1] + "/package.json"))' "$1")
  if node -e 'require(process.argv[1])' "$folder/build/Release/$2" 2>/dev/null; then return; fi
  echo "prefetchd: compiling $1"
  node-gyp rebuild --release --loglevel=error --directory="$folder"
}

compile_package better-sqlite3 better_sqlite3.node
compile_package fs-ext fs_ext.node
echo "prefetchd: compiling the addon and the launcher"
node-gyp configure build --loglevel=error
node scripts/place-command.js
