#include "residency.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>

#include "batch.h"

namespace {

constexpr long kSysCachestat = 451;
// Far enough past the end of a file that no large folio reaches it.
constexpr uint64_t kBeyondEndBytes = uint64_t{1} << 30;

// The mapping is never touched, so truncation cannot raise SIGBUS.
bool askMincore(int fd, uint64_t firstPage, uint64_t pages, unsigned char* present) {
  const size_t bytes = pages * kPageBytes;
  void* const mapping = mmap(nullptr, bytes, PROT_NONE, MAP_SHARED, fd, static_cast<off_t>(firstPage * kPageBytes));
  if (mapping == MAP_FAILED) return false;
  const bool answered = mincore(mapping, bytes, present) == 0;
  munmap(mapping, bytes);
  return answered;
}

}  // namespace

Residency::Residency(const File& file, uint64_t firstPage, uint64_t pages) : firstPage_(firstPage) {
  // On a stacked file system cachestat counts the upper file's pages, and that file has none.
  if (file.onBlockDevice()) kind_ = count(file, pages);
  if (kind_ == Kind::Unknown || kind_ == Kind::Some) kind_ = map(file, pages);
}

Residency::Kind Residency::count(const File& file, uint64_t pages) const {
  const uint64_t range[2] = {firstPage_ * kPageBytes, pages * kPageBytes};
  uint64_t counts[5];
  if (syscall(kSysCachestat, file.fd(), range, counts, 0) != 0) return Kind::Unknown;
  return counts[0] == 0 ? Kind::None : counts[0] >= pages ? Kind::All : Kind::Some;
}

Residency::Kind Residency::map(const File& file, uint64_t pages) {
  present_.resize(pages);
  if (!askMincore(file.fd(), firstPage_, pages, present_.data())) return Kind::Unknown;
  for (const unsigned char page : present_) {
    if ((page & 1) == 0) return Kind::Some;
  }
  if (file.status.stx_uid == geteuid()) return Kind::All;
  // "All resident" is also what mincore says when it will not tell; then it says so of any page.
  unsigned char impossible = 1;
  askMincore(file.fd(), (file.status.stx_size + kBeyondEndBytes) / kPageBytes, 1, &impossible);
  return (impossible & 1) != 0 ? Kind::Unknown : Kind::All;
}

uint32_t Residency::missing(uint64_t firstPage, uint64_t pages) const {
  if (kind_ == Kind::All) return 0;
  if (kind_ != Kind::Some) return static_cast<uint32_t>((uint64_t{1} << pages) - 1);
  uint32_t mask = 0;
  for (uint64_t page = 0; page < pages; page++) {
    if ((present_[firstPage - firstPage_ + page] & 1) == 0) mask |= uint32_t{1} << page;
  }
  return mask;
}

bool hasCachestat() { return syscall(kSysCachestat, -1, nullptr, nullptr, 0) != 0 && errno == EBADF; }

bool forEachResidentRun(const File& file, uint64_t firstPage, uint64_t endPage,
                        const std::function<bool(uint64_t, uint64_t)>& visit) {
  // One question to the kernel rules out a stretch this long, so a huge cold file costs little.
  constexpr uint64_t kStretchPages = 8192;
  bool going = true;
  for (uint64_t stretch = firstPage, end; going && stretch < endPage; stretch = end) {
    end = std::min(stretch - stretch % kStretchPages + kStretchPages, endPage);
    const Residency residency(file, stretch, end - stretch);
    if (!residency.known()) return false;
    for (uint64_t page = stretch, pages; page < end && !residency.none(); page += pages) {
      pages = std::min(kBlockPages - page % kBlockPages, end - page);
      const auto present = static_cast<uint32_t>(~residency.missing(page, pages) & ((uint64_t{1} << pages) - 1));
      forEachRun(present, [&](uint64_t first, uint64_t count) { going = going && visit(page + first, count); });
    }
  }
  return going;
}

void startReading(const File& file, uint64_t from, uint64_t to) {
  // One call reads no more than the device's limit, and reports success all the same.
  const uint64_t step = kBlockPages * kPageBytes;
  for (uint64_t at = from; at < to; at += step) {
    posix_fadvise(file.fd(), static_cast<off_t>(at), static_cast<off_t>(std::min(step, to - at)), POSIX_FADV_WILLNEED);
  }
}
