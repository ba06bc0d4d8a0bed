# Sourced by the scripts that compile.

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
  # SQLite is the only C. At the -O3 that its package asks for, it takes twice as long to compile.
  export CFLAGS="${CFLAGS--O2}"
  # Node's own headers, where it came with them, save a download.
  prefix=$(node -p 'path.resolve(process.execPath, "../..")')
  if [ -e "$prefix/include/node/common.gypi" ]; then export npm_package_config_node_gyp_nodedir="$prefix"; fi
}
