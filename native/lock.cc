#include <sys/mman.h>
#include <sys/syscall.h>

#include <cerrno>

#include "operations.h"
#include "residency.h"

namespace {
enum Column { kOffset, kLength, kIdentity };
}

// Locking fills the mapping without touching it, so truncation cannot raise SIGBUS.
// The raw call, because sanitizers turn the C library's mlock into nothing.
Reply lock(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  std::vector<File> files;
  for (size_t index = 0; index < batch.size(); index++) {
    const double* const row = batch.row(index);
    files.push_back(refused == 0 ? File::reopen(batch.paths[index], row[kIdentity], Kinds::FilesAndDevices)
                                 : File::failed(refused));
    const auto from = static_cast<uint64_t>(row[kOffset]);
    if (files.back().error == 0) startReading(files.back(), from, from + static_cast<uint64_t>(row[kLength]));
  }

  Reply reply;
  for (size_t index = 0; index < batch.size(); index++) {
    const auto length = static_cast<size_t>(batch.row(index)[kLength]);
    const auto offset = static_cast<off_t>(batch.row(index)[kOffset]);
    int error = files[index].error;
    void* mapping = nullptr;
    if (error == 0 && length > 0) mapping = mmap(nullptr, length, PROT_READ, MAP_SHARED, files[index].fd(), offset);
    if (mapping == MAP_FAILED) {
      error = errno;
    } else if (mapping != nullptr && (madvise(mapping, length, MADV_RANDOM), syscall(SYS_mlock, mapping, length)) != 0) {
      error = errno == EPERM ? ENOMEM : errno;
      munmap(mapping, length);
    }
    reply.add(error, error == 0 ? reinterpret_cast<uintptr_t>(mapping) : 0);
  }
  return reply;
}

Reply unlock(const Batch& batch) {
  for (size_t at = 0; at + 1 < batch.numbers.size(); at += 2) {
    munmap(reinterpret_cast<void*>(static_cast<uintptr_t>(batch.numbers[at])), static_cast<size_t>(batch.numbers[at + 1]));
  }
  return {};
}
