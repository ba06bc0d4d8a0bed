#include <fcntl.h>

#include <algorithm>
#include <numeric>

#include "file.h"
#include "operations.h"

namespace {
enum Column { kIdentity, kVersion, kFirstPage, kMask };
}

// The kernel keeps any page that is mapped, dirty or being read. It also keeps a large folio that a
// range covers only in part, so neighbouring blocks go in one call.
Reply drop(const Batch& batch) {
  if (actAs(batch.credentials) != 0) return {};
  std::vector<size_t> order(batch.size());
  std::iota(order.begin(), order.end(), 0);
  const auto place = [&](size_t index) { return std::pair(batch.row(index)[kIdentity], batch.row(index)[kFirstPage]); };
  std::sort(order.begin(), order.end(), [&](size_t a, size_t b) { return place(a) < place(b); });

  File file;
  uint64_t start = 0, end = 0;
  const auto flush = [&] {
    const auto bytes = [](uint64_t pages) { return static_cast<off_t>(pages * kPageBytes); };
    if (end > start) posix_fadvise(file.fd(), bytes(start), bytes(end - start), POSIX_FADV_DONTNEED);
    start = end = 0;
  };
  for (size_t at = 0; at < order.size(); at++) {
    const double* const row = batch.row(order[at]);
    if (at == 0 || row[kIdentity] != batch.row(order[at - 1])[kIdentity]) {
      flush();
      file = File::reopen(batch.paths[order[at]], row[kIdentity]);
    }
    if (file.error != 0 || file.version() != row[kVersion]) continue;
    forEachRun(static_cast<uint32_t>(row[kMask]), [&](uint64_t first, uint64_t count) {
      const uint64_t page = static_cast<uint64_t>(row[kFirstPage]) + first;
      if (page != end) {
        flush();
        start = page;
      }
      end = page + count;
    });
  }
  flush();
  return {};
}
