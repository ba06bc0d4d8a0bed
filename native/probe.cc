// What `prefetchd doctor` asks of the kernel and the disks.
#include <sys/inotify.h>

#include <cerrno>
#include <cstdlib>

#include "fanotify.h"
#include "operations.h"
#include "paths.h"
#include "reader.h"
#include "residency.h"
#include "stopwatch.h"

Reply features(const Batch& batch) {
  actAs(batch.credentials);
  const Descriptor inotify(inotify_init1(IN_CLOEXEC));
  const int inotifyError = inotify.get() < 0 ? errno : 0;
  Reply reply;
  reply.add(Fanotify().open(), inotifyError, Reader::available(), hasCachestat(), hasOpenat2());
  return reply;
}

Reply timeReads(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  const std::unique_ptr<void, void (*)(void*)> page(aligned_alloc(kPageBytes, kPageBytes), free);
  Reply reply;
  for (size_t index = 0; index < batch.size(); index++) {
    const File file = refused == 0 ? File::open(batch.paths[index]) : File::failed(refused);
    const auto offset = static_cast<uint64_t>(batch.row(index)[0]) / kPageBytes * kPageBytes;
    // A hole is read without the device.
    if (file.error != 0 || file.nextData(offset, offset + 1).first != offset || fcntl(file.fd(), F_SETFL, O_DIRECT) != 0) {
      reply.add(-1);
      continue;
    }
    const Stopwatch stopwatch;
    const bool wasRead = pread(file.fd(), page.get(), kPageBytes, static_cast<off_t>(offset)) > 0;
    reply.add(wasRead ? stopwatch.microseconds() : -1);
  }
  return reply;
}
