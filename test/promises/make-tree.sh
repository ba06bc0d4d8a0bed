#!/bin/sh
# Makes the files that the fixtures name. The fixtures know the folder as /srv. Add to it, but change nothing.
# usage: make-tree.sh FOLDER
set -eu
cd "$1"
mkdir data
yes | head -c 65536 >data/first
for name in 0 1 2 3 4 5 6 7 'ends in 1 2' "$(printf 'caf\351')" "$(printf 'na\303\257ve')"; do
  cp data/first "data/part-$name"
done
yes | head -c 8388608 >data/large

# A program is learned under the real path of its executable, so the shell lies in the tree too.
cp -L /bin/sh sh
cat >app.sh <<'APP'
# Reads one file, waits for stdin to end, and reads the others.
data=${0%/*}/data
read -r _ <"$data/first"
read -r _
for file in "$data"/part-* "$data/large"; do read -r _ <"$file"; done
APP
