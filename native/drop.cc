#include <fcntl.h>

#include "file.h"
#include "operations.h"

namespace {
enum Column { kIdentity, kVersion, kFirstPage, kMask };
}

// The kernel itself keeps any page that is mapped, dirty or being read.
Reply drop(const Batch& batch) {
  if (actAs(batch.credentials) != 0) return {};
  File file;
  for (size_t index = 0; index < batch.size(); index++) {
    const double* const row = batch.row(index);
    if (index == 0 || row[kIdentity] != batch.row(index - 1)[kIdentity]) {
      file = File::reopen(batch.paths[index], row[kIdentity]);
    }
    if (file.error != 0 || file.version() != row[kVersion]) continue;
    forEachRun(static_cast<uint32_t>(row[kMask]), [&](uint64_t first, uint64_t count) {
      const uint64_t offset = (static_cast<uint64_t>(row[kFirstPage]) + first) * kPageBytes;
      posix_fadvise(file.fd(), static_cast<off_t>(offset), static_cast<off_t>(count * kPageBytes), POSIX_FADV_DONTNEED);
    });
  }
  return {};
}
