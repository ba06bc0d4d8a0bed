#!/bin/sh
# `npm start`: builds, then runs prefetchd in the folder that npm was called from.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
sh "$root/scripts/build.sh"
cd "${INIT_CWD:-.}"
case "${1:-}" in
  -h | --help | --version) ;;
  "" | -*) set -- serve "$@" ;;
esac
exec "$root/dist/prefetchd" "$@"
