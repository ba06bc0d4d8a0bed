#include "read/reader.h"

#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>
#include <mutex>

namespace {

constexpr size_t kReadsPerCall = 64;
// An eighth of the usual fs.aio-max-nr, which databases need too.
constexpr size_t kMaxContexts = 128;

// Contexts are slow to destroy and count against a system-wide limit, so threads share them.
struct SpareContexts {
  std::mutex mutex;
  std::vector<aio_context_t> contexts;
  size_t made = 0;
};
SpareContexts& spare = *new SpareContexts;

}  // namespace

char* Reader::scratch() {
  static char* const bytes = new char[kBlockPages * kPageBytes];
  return bytes;
}

// Asks without making a context, since a process that has one takes longer to exit.
bool Reader::available() { return syscall(SYS_io_destroy, 0) != 0 && errno == EINVAL; }

bool Reader::hasContexts() {
  const std::lock_guard lock(spare.mutex);
  return spare.made > 0;
}

Reader::Reader() {
  {
    const std::lock_guard lock(spare.mutex);
    if (!spare.contexts.empty()) {
      context_ = spare.contexts.back();
      spare.contexts.pop_back();
      return;
    }
    if (spare.made == kMaxContexts) return;
    spare.made++;
  }
  if (syscall(SYS_io_setup, kReadsPerCall, &context_) == 0) return;
  context_ = 0;
  const std::lock_guard lock(spare.mutex);
  spare.made--;
}

Reader::~Reader() {
  if (!quiet()) return;
  const std::lock_guard lock(spare.mutex);
  spare.contexts.push_back(context_);
}

void Reader::run(Read* reads, size_t count, bool noWait) {
  for (size_t done = 0; done < count;) {
    // A task's files are on one mount, so one refusal speaks for the rest.
    if (noWait && done > 0 && reads[done - 1].result == -EOPNOTSUPP) {
      reads[done++].result = -EOPNOTSUPP;
      continue;
    }
    if (quiet()) {
      done += submit(reads + done, std::min(count - done, kReadsPerCall), noWait);
      continue;
    }
    Read& read = reads[done++];
    const std::vector<iovec> into = read.into != nullptr ? *read.into : std::vector<iovec>{{scratch(), read.length}};
    read.result = preadv2(read.file->fd(), into.data(), static_cast<int>(into.size()), static_cast<off_t>(read.offset),
                          noWait ? RWF_NOWAIT : 0);
    if (read.result < 0) read.result = -errno;
    if (firstCompletionUs_ == 0) firstCompletionUs_ = sinceOpened_.microseconds();
  }
}

// Returns how many of the reads now have a result: at least one.
size_t Reader::submit(Read* reads, size_t count, bool noWait) {
  iocb requests[kReadsPerCall];
  iocb* pointers[kReadsPerCall];
  for (size_t index = 0; index < count; index++) {
    iocb& request = requests[index] = {};
    request.aio_data = index;
    const std::vector<iovec>* const into = reads[index].into;
    request.aio_lio_opcode = into != nullptr ? IOCB_CMD_PREADV : IOCB_CMD_PREAD;
    request.aio_rw_flags = noWait ? RWF_NOWAIT : 0;
    request.aio_fildes = static_cast<uint32_t>(reads[index].file->fd());
    request.aio_buf =
        into != nullptr ? reinterpret_cast<uintptr_t>(into->data()) : reinterpret_cast<uintptr_t>(scratch());
    request.aio_nbytes = into != nullptr ? into->size() : reads[index].length;
    request.aio_offset = static_cast<int64_t>(reads[index].offset);
    pointers[index] = &request;
  }
  const long accepted = syscall(SYS_io_submit, context_, count, pointers);
  if (accepted <= 0) {
    reads[0].result = -errno;
    return 1;
  }
  io_event events[kReadsPerCall];
  for (long left = accepted; left > 0;) {
    const long got = syscall(SYS_io_getevents, context_, firstCompletionUs_ == 0 ? 1 : left, left, events, nullptr);
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) {
      // This waits for the reads, which may still be writing to their memory.
      syscall(SYS_io_destroy, context_);
      context_ = 0;
      break;
    }
    if (firstCompletionUs_ == 0) firstCompletionUs_ = sinceOpened_.microseconds();
    for (long index = 0; index < got; index++) reads[events[index].data].result = events[index].res;
    left -= got;
  }
  return static_cast<size_t>(accepted);
}
