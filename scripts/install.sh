#!/bin/sh
# Installs the built program, its units, configuration, manual and completions, and starts nothing.
# usage: install.sh [PREFIX [ROOT]]      The default is /usr/local on this system. An existing configuration is kept.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
node dist/packaging/main.js "$work"
sh "$work/install.sh" --no-start --prefix "${1:-/usr/local}" ${2:+--root "$2"}
