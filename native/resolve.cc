#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sched.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <optional>

#include "operations.h"
#include "paths.h"
#include "reader.h"
#include "residency.h"
#include "shelf.h"
#include "stamp.h"

namespace {

// A larger range is answered in instalments, so a huge file costs no more memory than a window.
constexpr size_t kMaxExtentsPerRow = 512;
constexpr size_t kMaxReplyNumbers = 32768;
// A single sleep without a read is more likely a lock than a device.
constexpr long kWaitsThatCount = 3;
constexpr size_t kCachedFilesPerWatch = 16;

enum Header { kWatch = 4, kResumeOffset, kStamp, kExtents };
enum class Store { Shared, Private };
// In place of a watch: the file is cached, and the next watch will speak for it.
constexpr int kImplied = -2;

// Where the byte at `offset` lies on the device. FIEMAP pays only where there is one device and
// the answer is in the inode; elsewhere, inode order is the best guess at allocation order.
double positionOf(const File& file, uint64_t offset) {
  if (file.isDevice()) return static_cast<double>(offset);
  alignas(fiemap) char request[sizeof(fiemap) + sizeof(fiemap_extent)] = {};
  auto* const map = reinterpret_cast<fiemap*>(request);
  map->fm_start = offset;
  map->fm_length = 1;
  map->fm_extent_count = 1;
  if (file.onBlockDevice() && ioctl(file.fd(), FS_IOC_FIEMAP, map) == 0 && map->fm_mapped_extents == 1) {
    const auto* const extent = reinterpret_cast<const fiemap_extent*>(request + sizeof(fiemap));
    return static_cast<double>(extent->fe_physical + offset - extent->fe_logical);
  }
  return static_cast<double>(((file.status.stx_ino & 0xffffff) << 28) + offset);
}

// Appends at most `room` extents for [from, to) and returns the offset that they reach.
uint64_t addExtents(const File& file, Store store, uint64_t from, uint64_t to, size_t& room, bool& anyMissing,
                    Reply& reply) {
  const uint64_t firstPage = from / kPageBytes;
  const uint64_t endPage = std::min((to + kPageBytes - 1) / kPageBytes, (firstPage / kBlockPages + room) * kBlockPages);
  std::optional<Residency> residency;
  if (store == Store::Shared) residency.emplace(file, firstPage, endPage - firstPage);
  double origin = -1;
  for (uint64_t page = firstPage; page < endPage; room--) {
    const uint64_t pages = std::min(endPage - page, kBlockPages - page % kBlockPages);
    const bool missing = !residency || residency->missing(page, pages) != 0;
    anyMissing |= missing;
    if (missing && origin < 0) origin = positionOf(file, firstPage * kPageBytes);
    reply.add(page, pages, missing, std::max(origin, 0.0) + static_cast<double>((page - firstPage) * kPageBytes));
    page += pages;
  }
  return endPage * kPageBytes;
}

void addRow(const File& file, Store store, const double* range, bool& anyMissing, Reply& reply) {
  if (file.error != 0) return reply.add(file.error, 0, 0, 0, -1, -1, 0, 0);
  const auto size = static_cast<double>(file.status.stx_size);
  const auto to = static_cast<uint64_t>(std::min(range[0] + range[1], size));
  auto from = static_cast<uint64_t>(std::min(range[0], size));
  const size_t header = reply.numbers.size();
  reply.add(0, identityOf(file.status), file.deviceNumber(), size, -1, -1, 0, 0);
  if (store == Store::Private && from < to) reply.numbers[header + kStamp] = stampOf(file, from, to - from);
  const size_t allowed = header < kMaxReplyNumbers ? kMaxExtentsPerRow : 1;
  size_t room = allowed;
  while (from < to && room > 0) {
    const auto [start, end] = file.nextData(from, to);
    from = start < end ? addExtents(file, store, start, end, room, anyMissing, reply) : to;
  }
  if (from < to) reply.numbers[header + kResumeOffset] = static_cast<double>(from);
  reply.numbers[header + kExtents] = static_cast<double>(allowed - room);
}

long countWaits() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw + kWaitsThatCount * usage.ru_inblock;
}

int watchReads(int inotify, const File& file) {
  // There is no inotify_add_watch_at, but a thread can have a working directory of its own.
  thread_local const std::string folder = unshare(CLONE_FS) == 0 && chdir("/proc/self/fd") == 0 ? "" : "/proc/self/fd/";
  return inotify_add_watch(inotify, (folder + std::to_string(file.fd())).c_str(), IN_ACCESS);
}

Reply resolveFor(Store store, const Batch& batch) {
  const Kinds kinds = store == Store::Private ? Kinds::FilesAndDevices : Kinds::Files;
  const int refused = actAs(batch.credentials);
  // A watch that also saw our own reads would report progress that the command never made.
  static const bool readsAreQuiet = Reader::available();
  const bool watching = batch.argument >= 0 && readsAreQuiet;
  const long waitsBefore = countWaits();
  Reply reply;
  reply.add(0);
  Opener opener;
  std::vector<size_t> headers;
  bool hasSlept = false;
  for (size_t index = 0, unwatched = 0; index < batch.size();) {
    const std::string& path = batch.paths[index];
    if (refused == 0 && path.back() == '/') {
      reply.add(warmDirectory(path), 0, 0, 0, -1, -1, 0, 0);
      index++;
      continue;
    }
    File file = refused == 0 ? opener.open(path, kinds) : File::failed(refused);
    if (store == Store::Private && file.error == 0 && !hasSlept) hasSlept = letSettle(file);
    bool missing = false;
    for (headers.clear(); index < batch.size() && batch.paths[index] == path; index++) {
      headers.push_back(reply.numbers.size());
      addRow(file, store, batch.row(index), missing, reply);
    }
    if (file.error != 0) continue;
    const bool small = file.status.stx_size <= kBlockPages * kPageBytes;
    if (watching) {
      const bool implied = !missing && small && index < batch.size() && ++unwatched % kCachedFilesPerWatch != 0;
      const int watch = implied ? kImplied : watchReads(batch.argument, file);
      for (const size_t header : headers) reply.numbers[header + kWatch] = watch;
    }
    // Closing a file of a server that has hung would hang too, in whichever thread empties the shelf.
    if (missing && (file.onBlockDevice() || file.isDevice())) shelve(batch.credentials.uid, std::move(file));
  }
  reply.numbers[0] = countWaits() >= waitsBefore + kWaitsThatCount;
  return reply;
}

}  // namespace

Reply resolve(const Batch& batch) { return resolveFor(Store::Shared, batch); }

Reply resolvePrivate(const Batch& batch) { return resolveFor(Store::Private, batch); }

Reply release(const Batch&) {
  emptyShelf();
  return {};
}
