#!/bin/sh
# Installs the folder that this script is in. It needs neither a compiler nor Node.
set -eu
umask 022

usage() {
  cat <<END
usage: install.sh [--prefix FOLDER] [--root FOLDER] [--no-start] [--uninstall]

  --prefix FOLDER  Where to install: /usr/local by default. The service needs that or /usr
  --root FOLDER    Install under this folder, as for an image, and start nothing
  --no-start       Only copy the files
  --uninstall      Stop the service and remove the files. The configuration and the model stay
END
}

# fail MESSAGE [STATUS]
fail() {
  echo "prefetchd: $1" >&2
  exit "${2:-1}"
}

bundle=$(cd "$(dirname "$0")" && pwd -P)
prefix=/usr/local root='' start=yes action=install_all
while [ $# -gt 0 ]; do
  case $1 in
    --prefix | --root)
      [ -n "${2:-}" ] || fail "$1 needs a folder" 2
      if [ "$1" = --prefix ]; then prefix=$2; else root=$2; fi
      shift
      ;;
    --prefix=?*) prefix=${1#*=} ;;
    --root=?*) root=${1#*=} ;;
    --no-start) start= ;;
    --uninstall) action=uninstall_all ;;
    -h | --help) usage && exit 0 ;;
    *) fail "unknown argument \"$1\"; see install.sh --help" 2 ;;
  esac
  shift
done
case $prefix in /*) prefix=${prefix%/} ;; *) fail "--prefix must be an absolute path, not \"$prefix\"" 2 ;; esac
target=$root$prefix
config=$root/etc/prefetchd/prefetchd.toml

# These two folders are ours alone, and are replaced whole. The other files lie among other programs'.
own_folders="lib/prefetchd share/doc/prefetchd"
other_files() { (cd "$bundle" && find bin lib share \( -path lib/prefetchd -o -path share/doc \) -prune -o ! -type d -print); }

# zsh looks in site-functions only under /usr/local.
place_of() {
  case $prefix:$1 in
    /usr:share/zsh/*) echo "$target/share/zsh/vendor-completions/${1##*/}" ;;
    *) echo "$target/$1" ;;
  esac
}

required() { sed -n "s/^$1 //p" "$bundle/REQUIRES"; }

# Only under these two prefixes does systemd find the units and the command.
has_service() {
  [ -z "$root" ] && [ -d /run/systemd/system ] && { [ "$prefix" = /usr/local ] || [ "$prefix" = /usr ]; }
}

check_target() {
  if [ "$target" -ef "$bundle" ]; then fail "$target is the bundle itself; choose another --prefix" 2; fi
  mkdir -p "$target/lib" 2>/dev/null && [ -w "$target/lib" ] ||
    fail "cannot write to $target. Run this as root, or install for yourself with --prefix \"\$HOME/.local\""
}

# check_machine PROGRAM_FOLDER: runs the launcher and loads every addon.
check_machine() {
  node=$1/runtime/node
  [ -e "$node" ] || node=node
  load='process.argv.slice(1).forEach((addon) => require(addon))'
  cause=$({ "$1/dist/prefetchd" --version && NODE_OPTIONS='' find "$1" -name '*.node' -exec "$node" -e "$load" {} +; } 2>&1) && return
  fail "this bundle does not run here: $(echo "$cause" | grep -E -m 1 'not found|rror|denied' || echo "$cause")
It needs $(required machine), glibc $(required GLIBC) or later, and a libstdc++ with GLIBCXX_$(required GLIBCXX).
This is $(uname -m), with $(getconf GNU_LIBC_VERSION 2>/dev/null || echo "no glibc")."
}

remove_drafts() { for folder in $own_folders; do rm -rf "$target/$folder.new"; done; }

# Nothing that is installed is replaced until the new program is whole on the disk, and has run.
copy_files() {
  remove_drafts
  trap remove_drafts EXIT
  trap 'exit 1' INT TERM
  for folder in $own_folders; do
    mkdir -p "$target/${folder%/*}"
    cp -RP "$bundle/$folder" "$target/$folder.new"
    chmod -R u=rwX,go=rX "$target/$folder.new"
  done
  [ -n "$root" ] || check_machine "$target/lib/prefetchd.new"
  for folder in $own_folders; do
    rm -rf "${target:?}/$folder"
    mv "$target/$folder.new" "$target/$folder"
  done
  for file in $(other_files); do
    place=$(place_of "$file")
    mkdir -p "${place%/*}"
    rm -f "$place"
    if [ -L "$bundle/$file" ]; then cp -P "$bundle/$file" "$place"; else install -m 644 "$bundle/$file" "$place"; fi
  done
  if [ ! -e "$config" ] && { [ -n "$root" ] || [ "$(id -u)" = 0 ]; }; then
    install -D -m 644 "$bundle/etc/prefetchd/prefetchd.toml" "$config"
  fi
}

install_all() {
  check_target
  if [ -e "$target/lib/prefetchd" ]; then is_upgrade=yes; else is_upgrade=; fi
  copy_files
  if [ -n "$root" ]; then
    return
  elif ! has_service; then
    echo "Installed, with no service. Start the daemon with: $prefix/bin/prefetchd serve"
  elif [ -z "$start" ]; then
    echo "Installed. Start it with: systemd-sysusers && systemctl enable --now prefetchd"
  else
    systemd-sysusers prefetchd.conf
    systemctl daemon-reload
    # An upgrade leaves the service as the operator had it.
    if [ -n "$is_upgrade" ]; then systemctl try-restart prefetchd.service; else systemctl enable --now prefetchd.service; fi
    echo "Installed. The service is $(systemctl is-active prefetchd.service || true). See: prefetchd status"
  fi
}

uninstall_all() {
  [ -e "$target/lib/prefetchd" ] || fail "nothing is installed in $target"
  check_target
  if has_service; then systemctl disable --now prefetchd.socket prefetchd.service; fi
  for folder in $own_folders; do rm -rf "${target:?}/$folder"; done
  for file in $(other_files); do rm -f "$(place_of "$file")"; done
  if has_service; then systemctl daemon-reload; fi
  echo "Removed. The configuration and the model were kept."
}

$action
