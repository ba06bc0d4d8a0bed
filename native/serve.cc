#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "operations.h"
#include "residency.h"
#include "stamp.h"

namespace {

enum Column { kOffset, kLength };

// Calls visit(file, row index, offset, bytes before the end of the file) for each row.
template <typename Visit>
void forEachRange(const Batch& batch, Visit visit) {
  const int refused = actAs(batch.credentials);
  Opener opener;
  File file;
  for (size_t index = 0; index < batch.size(); index++) {
    if (index == 0 || batch.paths[index] != batch.paths[index - 1]) {
      file = refused == 0 ? opener.open(batch.paths[index], Kinds::FilesAndDevices) : File::failed(refused);
      if (file.error == 0) file.refresh();
    }
    const auto offset = static_cast<uint64_t>(batch.row(index)[kOffset]);
    const uint64_t rest = file.status.stx_size - std::min<uint64_t>(offset, file.status.stx_size);
    visit(file, index, offset, std::min(static_cast<uint64_t>(batch.row(index)[kLength]), rest));
  }
}

int64_t readFully(int fd, char* into, uint64_t offset, uint64_t length) {
  uint64_t done = 0;
  while (done < length) {
    const ssize_t got = pread(fd, into + done, length - done, static_cast<off_t>(offset + done));
    if (got == 0) break;
    if (got < 0 && errno != EINTR) return -errno;
    if (got > 0) done += static_cast<uint64_t>(got);
  }
  return static_cast<int64_t>(done);
}

// A device's page cache does not see what a file system, or a direct writer on a partition, has written.
int64_t readDevice(const File& file, char* into, uint64_t offset, uint64_t length) {
  constexpr uint64_t kAlignment = 65536;
  const uint64_t skip = offset % kPageBytes;
  const uint64_t span = (skip + length + kPageBytes - 1) / kPageBytes * kPageBytes;
  void* memory = nullptr;
  if (const int error = posix_memalign(&memory, kAlignment, span)) return -error;
  const std::unique_ptr<char, void (*)(void*)> aligned(static_cast<char*>(memory), free);
  file.setDirect(true);
  int64_t got = readFully(file.fd(), aligned.get(), offset - skip, span);
  if (got == -EINVAL) {
    file.setDirect(false);
    got = readFully(file.fd(), aligned.get(), offset - skip, span);
  }
  if (got < 0) return got;
  got = std::clamp<int64_t>(got - static_cast<int64_t>(skip), 0, static_cast<int64_t>(length));
  memcpy(into, aligned.get() + skip, static_cast<size_t>(got));
  return got;
}

}  // namespace

Reply inspect(const Batch& batch) {
  Reply reply;
  forEachRange(batch, [&](const File& file, size_t, uint64_t offset, uint64_t length) {
    if (file.error != 0) return reply.add(file.error, 0, 0, 0, 0, 0, 0, 0);
    reply.add(0, identityOf(file.status), file.deviceNumber(), file.status.stx_size, file.revision(),
              stampOf(file, offset, std::max<uint64_t>(length, 1)), file.isDevice(), 0);
    if (length == 0 || length > static_cast<uint64_t>(batch.argument) || file.isDevice()) return;
    const uint64_t firstPage = offset / kPageBytes, endPage = (offset + length + kPageBytes - 1) / kPageBytes;
    const Residency residency(file, firstPage, endPage - firstPage);
    if (!residency.known()) return;
    const size_t count = reply.numbers.size() - 1;
    for (uint64_t page = firstPage; page < endPage; reply.numbers[count]++) {
      const uint64_t pages = std::min(endPage - page, kBlockPages - page % kBlockPages);
      reply.add(residency.missing(page, pages) << (page % kBlockPages));
      page += pages;
    }
  });
  return reply;
}

Reply copy(const Batch& batch) {
  Reply reply;
  forEachRange(batch, [&](const File& file, size_t index, uint64_t offset, uint64_t length) {
    if (file.error != 0) return reply.add(-file.error, 0, 0);
    const iovec& target = batch.targets.at(index);
    char* const into = static_cast<char*>(target.iov_base);
    int64_t result = -EOVERFLOW;
    if (length <= target.iov_len && file.isDevice()) {
      result = readDevice(file, into, offset, length);
    } else if (length <= target.iov_len) {
      // The kernel's own read-ahead would fill memory outside the budget.
      posix_fadvise(file.fd(), 0, 0, POSIX_FADV_RANDOM);
      result = readFully(file.fd(), into, offset, length);
    }
    reply.add(result, file.status.stx_size, file.revision());
  });
  return reply;
}
