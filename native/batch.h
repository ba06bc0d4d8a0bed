// What crosses between JavaScript and the pool. src/io/ reads and writes the same rows.
#pragma once

#include <sys/uio.h>
#include <unistd.h>

#include <cstdint>
#include <initializer_list>
#include <string>
#include <vector>

#include "credentials.h"

// An extent never crosses a multiple of this, so its pages fit in one 32-bit mask.
constexpr uint64_t kBlockPages = 32;
inline const uint64_t kPageBytes = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));

inline uint64_t pagesIn(uint64_t bytes) { return (bytes + kPageBytes - 1) / kPageBytes; }

// One path a row, `width` numbers a row. Neighbours with the same path share one open.
struct Batch {
  Credentials credentials;
  std::vector<std::string> paths;
  std::vector<double> numbers;
  size_t width = 0;
  // An operation's single parameter: an inotify descriptor, a process id or a task size.
  int argument = 0;
  // Memory to read into, one a row. JavaScript keeps it until the reply has come.
  std::vector<iovec> targets = {};

  size_t size() const { return paths.size(); }
  const double* row(size_t index) const { return numbers.data() + index * width; }
};

struct Reply {
  std::vector<double> numbers;
  // NUL-terminated paths, for the operations that return any.
  std::string paths;

  template <typename... Number>
  void add(Number... values) {
    (numbers.push_back(static_cast<double>(values)), ...);
  }
};

// Calls visit(first, count) for each run of set bits.
template <typename Visit>
void forEachRun(uint32_t mask, Visit visit) {
  for (uint64_t rest = mask; rest != 0;) {
    const int first = __builtin_ctzll(rest);
    const int count = __builtin_ctzll(~(rest >> first));
    visit(static_cast<uint64_t>(first), static_cast<uint64_t>(count));
    rest &= ~((uint64_t{1} << (first + count)) - 1);
  }
}
