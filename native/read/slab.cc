#include "read/slab.h"

#include <sys/mman.h>

#include <cerrno>

#include "read/pages.h"

Slab& Slab::shared() {
  static Slab slab;
  return slab;
}

int Slab::map(size_t frameCount) {
  if (bytes != nullptr) return EBUSY;
  const size_t frameBytes = frameCount * kPageBytes;
  void* const memory = mmap(nullptr, frameBytes + frameCount * sizeof(int32_t), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) return errno;
  // It holds users' files, and a fork during a direct read would corrupt it.
  madvise(memory, frameBytes, MADV_DONTDUMP);
  madvise(memory, frameBytes, MADV_DONTFORK);
  madvise(memory, frameBytes, MADV_HUGEPAGE);
  bytes = static_cast<char*>(memory);
  links = reinterpret_cast<int32_t*>(bytes + frameBytes);
  frames = frameCount;
  return 0;
}

std::vector<iovec> Slab::chain(int64_t first, uint64_t count) const {
  std::vector<iovec> parts;
  for (int64_t frame = first; count > 0; count--, frame = links[frame]) {
    if (frame < 0 || static_cast<size_t>(frame) >= frames) return {};
    char* const start = bytes + static_cast<size_t>(frame) * kPageBytes;
    if (!parts.empty() && static_cast<char*>(parts.back().iov_base) + parts.back().iov_len == start) {
      parts.back().iov_len += kPageBytes;
    } else {
      parts.push_back({start, kPageBytes});
    }
  }
  return parts;
}

void Slab::discard(size_t first, size_t count) const {
  // Otherwise the kernel would fill the gaps in again to make huge pages.
  [[maybe_unused]] static const int once = madvise(bytes, frames * kPageBytes, MADV_NOHUGEPAGE);
  if (first + count <= frames) madvise(bytes + first * kPageBytes, count * kPageBytes, MADV_DONTNEED);
}
