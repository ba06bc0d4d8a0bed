#!/bin/sh
# Prints the SHA-256 of each file, having said which they are. With no daemon it works all the same.
# usage: sh read-files.sh FILE...
prefetchd hint -- "$@" 2>/dev/null; sha256sum -- "$@"
