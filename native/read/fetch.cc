#include "read/fetch.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>
#include <cmath>

#include "fs/stamp.h"
#include "read/residency.h"
#include "read/slab.h"

namespace {

// What one page of page-table entries maps: 2 MiB with pages of 4 KiB, 32 MiB with 16, and 512 MiB with 64.
const uint64_t kHugeBytes = kPageBytes / sizeof(uint64_t) * kPageBytes;
constexpr int kPopulateRead = 22;
constexpr double kSectorBytes = 512;

// The kernel fills a mapping that asks for huge pages with large folios, which costs a fraction of the
// processor time. Populating it reports an error where touching it would raise SIGBUS.
bool populate(const File& file, uint64_t from, uint64_t to) {
  if (from % kHugeBytes != 0 || to % kHugeBytes != 0) return false;
  void* const mapping = mmap(nullptr, to - from, PROT_READ, MAP_SHARED, file.fd(), static_cast<off_t>(from));
  if (mapping == MAP_FAILED) return false;
  // Without MADV_RANDOM each fault would read the next huge page too.
  const bool done = madvise(mapping, to - from, MADV_HUGEPAGE) == 0 && madvise(mapping, to - from, MADV_RANDOM) == 0 &&
                    madvise(mapping, to - from, kPopulateRead) == 0;
  munmap(mapping, to - from);
  return done;
}

// Sending to /dev/null waits for every page and reports an I/O error, and copies nothing.
int awaitEveryPage(const File& file, uint64_t from, uint64_t to) {
  static const int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
  for (auto at = static_cast<off_t>(from); at < static_cast<off_t>(to);) {
    const uint64_t left = to - static_cast<uint64_t>(at);
    ssize_t got = sendfile(nowhere, file.fd(), &at, left);
    if (got < 0) {
      const iovec into{Reader::scratch(), std::min(kBlockPages * kPageBytes, left)};
      at += got = preadv2(file.fd(), &into, 1, at, 0);
    }
    if (got <= 0) return got < 0 ? errno : 0;
  }
  return 0;
}

bool isRefused(const Read& read) { return read.result < 0 && read.result != -EAGAIN; }

void advise(const Read& read) {
  posix_fadvise(read.file->fd(), static_cast<off_t>(read.offset), static_cast<off_t>(read.length), POSIX_FADV_WILLNEED);
}

}  // namespace

void Fetch::intoPageCache(const File& file, size_t first, size_t end, bool isResidencyKnown) {
  const uint64_t size = file.status.stx_size;
  const uint64_t from = static_cast<uint64_t>(extents_[first].firstPage) * kPageBytes;
  const uint64_t to =
      std::min(static_cast<uint64_t>(extents_[end - 1].firstPage + extents_[end - 1].pages) * kPageBytes, size);
  const bool isPopulated = options_.hugePages && extents_[first].missing != 0 && populate(file, from, to);
  // Reading a populated range would trip its read-ahead mark, and fetch past its end.
  if (options_.awaitsEveryPage && !isPopulated) stretches_.push_back({&file, first, from, to});
  // The kernel would add read-ahead of its own, and a small range would cause a large read.
  if (from > 0 || to < size || end - first > 1) file.stopReadAhead();
  isAnyUnknown_ |= !isResidencyKnown;
  for (size_t index = first; index < end; index++) {
    LoadedExtent& extent = extents_[index];
    extent.fetched = extent.missing;
    extent.owned = isResidencyKnown ? extent.missing : 0;
    forEachRun(isPopulated ? 0 : static_cast<uint32_t>(extent.missing), [&](uint64_t page, uint64_t pages) {
      const uint64_t offset = (static_cast<uint64_t>(extent.firstPage) + page) * kPageBytes;
      reads_.push_back({&file, offset, std::min(pages * kPageBytes, size - offset), index});
    });
  }
}

void Fetch::intoSlab(const File& file, size_t index, int64_t frame, double stamp) {
  LoadedExtent& extent = extents_[index];
  const auto& frames = frames_.emplace_back(Slab::shared().chain(frame, static_cast<uint64_t>(extent.pages)));
  // No read could ever be served from bytes that have no stamp.
  extent.error = std::isnan(stamp) ? EAGAIN : frames.empty() ? EFAULT : 0;
  if (extent.error != 0) return;
  if (reads_.empty() || reads_.back().file != &file) file.setDirect(true);
  awaitWriters(file);
  const auto [from, to] = file.clip(extent.firstPage * kPageBytes, extent.pages * kPageBytes);
  extent.fetched = extent.owned = extent.missing;
  reads_.push_back({&file, from, to - from, index, 0, &frames});
}

void Fetch::run() {
  if (!reads_.empty()) {
    if (options_.inInodeOrder) {
      const auto placeOf = [](const Read& read) { return std::pair(read.file->status.stx_ino, read.offset); };
      std::sort(reads_.begin(), reads_.end(), [&](const Read& a, const Read& b) { return placeOf(a) < placeOf(b); });
    }
    Reader reader;
    const Stopwatch sinceStart;
    options_.fillsSlab ? fillSlab(reader) : start(reader);
    if (!options_.fillsSlab && !options_.awaitsEveryPage) awaitLastPages(reader, sinceStart);
    summary_.lastReadUs += sinceStart.microseconds();
  }
  // The last is waited for first, so that the thread sleeps once and not for each.
  for (auto at = stretches_.rbegin(); at != stretches_.rend(); ++at) {
    extents_[at->firstExtent].error = awaitEveryPage(*at->file, at->from, at->to);
  }
  reads_.clear();
  stretches_.clear();
  isAnyUnknown_ = false;
}

void Fetch::start(Reader& reader) {
  const double sectorsBefore = isAnyUnknown_ ? ThreadUsage().sectors : 0;
  reader.start(reads_.data(), reads_.size());
  for (const Read& read : reads_) {
    if (isRefused(read)) advise(read);
  }
  // Where read-ahead is turned off, or small, a read that may not wait starts only some of its pages.
  const Read& longest =
      *std::max_element(reads_.begin(), reads_.end(), [](const Read& a, const Read& b) { return a.length < b.length; });
  const bool isAllStarted =
      isAnyUnknown_ ? settleUnknown(ThreadUsage().sectors - sectorsBefore)
                    : Residency::count(*longest.file, longest.offset / kPageBytes, pagesIn(longest.length)).whole();
  for (const Read& read : reads_) {
    if (!isAllStarted && !isRefused(read) && read.result != static_cast<int64_t>(read.length)) advise(read);
  }
}

// The kernel would not say what was resident, so whole extents were started. A read that may not wait returns as far
// as the first absent page. If the thread then sent the device as much as all the rest, all of it was absent too,
// and this returns true.
bool Fetch::settleUnknown(double sectorsRead) {
  double pages = 0;
  for (const Read& read : reads_) pages += pagesIn(read.length);
  // A fast device can finish a read before the call returns, and it then looks as if it had been cached.
  const bool wasNoneCached = sectorsRead * kSectorBytes >= std::exchange(pages, 0) * kPageBytes;
  for (const Read& read : reads_) {
    LoadedExtent& extent = extents_[read.owner];
    if (!wasNoneCached && extent.owned == 0 && read.result > 0) {
      extent.fetched = extent.missing = static_cast<uint32_t>(extent.missing) & ~maskOf(pagesIn(read.result));
    }
    pages += extent.owned == 0 ? __builtin_popcount(static_cast<uint32_t>(extent.fetched)) : pagesIn(read.length);
  }
  const bool wasAllAbsent = sectorsRead * kSectorBytes >= pages * kPageBytes;
  for (const Read& read : reads_) {
    LoadedExtent& extent = extents_[read.owner];
    const auto fetched = static_cast<uint32_t>(extent.fetched);
    if (extent.owned == 0) extent.owned = wasAllAbsent ? fetched : isRefused(read) ? 0 : fetched & -fetched;
  }
  return wasAllAbsent;
}

// One byte of each read's last page gives a completion and an error, and copies no payload.
void Fetch::awaitLastPages(Reader& reader, const Stopwatch& sinceStart) {
  for (Read& read : reads_) read.offset += std::exchange(read.length, 1) - 1;
  if (options_.timesDevice) {
    reader.finish(reads_.data(), 1);
    summary_.firstReadUs = sinceStart.microseconds();
  }
  // The last is waited for first, so that the thread sleeps once and not for each.
  std::reverse(reads_.begin(), reads_.end());
  if (options_.awaitsLastOnly) reads_.resize(1);
  reader.finish(reads_.data(), reads_.size());
  for (const Read& read : reads_) {
    if (read.result < 0) extents_[read.owner].error = static_cast<double>(-read.result);
  }
  if (!options_.timesDevice || reads_[0].result <= 0) return;
  const LoadedExtent& extent = extents_[reads_[0].owner];
  const auto [from, to] = reads_[0].file->clip(extent.firstPage * kPageBytes, extent.pages * kPageBytes);
  Read cached{reads_[0].file, from, to - from, 0};
  const Stopwatch stopwatch;
  reader.finish(&cached, 1);
  summary_.hitUs = stopwatch.microseconds();
}

void Fetch::fillSlab(Reader& reader) {
  reader.finish(reads_.data(), reads_.size());
  summary_.firstReadUs = reader.firstCompletionUs();
  for (Read& read : reads_) {
    // Some file systems take the flag and refuse the read, and some want more than page alignment.
    if (read.result == -EINVAL || read.result == -EAGAIN) {
      read.file->setDirect(false);
      reader.finish(&read, 1);
    }
    if (read.result < static_cast<int64_t>(read.length)) {
      extents_[read.owner].error = read.result < 0 ? static_cast<double>(-read.result) : ESTALE;
    }
  }
}
