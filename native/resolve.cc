#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cerrno>

#include "operations.h"
#include "reader.h"
#include "residency.h"

namespace {

// A larger range is answered in instalments, so a huge file costs no more memory than a window.
constexpr size_t kMaxExtentsPerRow = 512;
constexpr size_t kMaxReplyNumbers = 32768;
constexpr size_t kRowHeader = 7;

// Where the byte at `offset` lies on the device. FIEMAP pays only where there is one device and
// the answer is in the inode; elsewhere, inode order is the best guess at allocation order.
double positionOf(const File& file, uint64_t offset) {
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

// The first stretch of data in [from, to); empty when only holes are left.
std::pair<uint64_t, uint64_t> nextData(const File& file, uint64_t from, uint64_t to) {
  if (file.status.stx_blocks * 512 >= file.status.stx_size) return {from, to};
  const off_t data = lseek(file.fd(), static_cast<off_t>(from), SEEK_DATA);
  if (data < 0) return {errno == ENXIO ? to : from, to};
  const off_t hole = lseek(file.fd(), data, SEEK_HOLE);
  return {std::min<uint64_t>(data, to), hole <= data ? to : std::min<uint64_t>(hole, to)};
}

// Appends at most `room` extents for [from, to) and returns the offset that they reach.
uint64_t addExtents(const File& file, uint64_t from, uint64_t to, size_t& room, Reply& reply) {
  const uint64_t firstPage = from / kPageBytes;
  const uint64_t endPage = std::min((to + kPageBytes - 1) / kPageBytes, (firstPage / kBlockPages + room) * kBlockPages);
  const Residency residency(file, firstPage, endPage - firstPage);
  double origin = -1;
  for (uint64_t page = firstPage; page < endPage; room--) {
    const uint64_t pages = std::min(endPage - page, kBlockPages - page % kBlockPages);
    const bool missing = residency.missing(page, pages) != 0;
    if (missing && origin < 0) origin = positionOf(file, firstPage * kPageBytes);
    reply.add(page, pages, missing, std::max(origin, 0.0) + static_cast<double>((page - firstPage) * kPageBytes));
    page += pages;
  }
  return endPage * kPageBytes;
}

void addRow(const File& file, int watch, const double* range, Reply& reply) {
  const auto size = static_cast<double>(file.status.stx_size);
  const auto to = static_cast<uint64_t>(std::min(range[0] + range[1], size));
  auto from = static_cast<uint64_t>(std::min(range[0], size));
  const size_t header = reply.numbers.size();
  reply.add(0, identityOf(file.status), makedev(file.status.stx_dev_major, file.status.stx_dev_minor), size, watch, -1, 0);
  const size_t allowed = header < kMaxReplyNumbers ? kMaxExtentsPerRow : 1;
  size_t room = allowed;
  while (from < to && room > 0) {
    const auto [start, end] = nextData(file, from, to);
    from = start < end ? addExtents(file, start, end, room, reply) : to;
  }
  if (from < to) reply.numbers[header + kRowHeader - 2] = static_cast<double>(from);
  reply.numbers[header + kRowHeader - 1] = static_cast<double>(allowed - room);
}

long countWaits() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw;
}

int watchReads(int inotify, const File& file) {
  return inotify_add_watch(inotify, ("/proc/self/fd/" + std::to_string(file.fd())).c_str(), IN_ACCESS);
}

}  // namespace

Reply resolve(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  // A watch that also saw our own reads would report progress that the command never made.
  static const bool readsAreQuiet = Reader::available();
  const bool watching = batch.argument >= 0 && readsAreQuiet;
  const long waitsBefore = countWaits();
  Reply reply;
  reply.add(0);
  File file;
  int watch = -1;
  for (size_t index = 0; index < batch.size(); index++) {
    if (refused == 0 && (index == 0 || batch.paths[index] != batch.paths[index - 1])) {
      file = File::open(batch.paths[index]);
      if (watching && file.error == 0) watch = watchReads(batch.argument, file);
    }
    if (const int error = refused != 0 ? refused : file.error) {
      reply.add(error, 0, 0, 0, -1, -1, 0);
    } else {
      addRow(file, watch, batch.row(index), reply);
    }
  }
  reply.numbers[0] = countWaits() > waitsBefore;
  return reply;
}
