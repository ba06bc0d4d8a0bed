#pragma once

#include <unistd.h>

#include <cstdint>

// An extent never crosses a multiple of this, so its pages fit in one 32-bit mask.
constexpr uint64_t kBlockPages = 32;
inline const uint64_t kPageBytes = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));

inline uint64_t pagesIn(uint64_t bytes) { return (bytes + kPageBytes - 1) / kPageBytes; }

inline uint32_t maskOf(uint64_t pages) { return static_cast<uint32_t>((uint64_t{1} << pages) - 1); }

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
