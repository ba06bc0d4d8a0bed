#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cmath>

#include "operations.h"
#include "reader.h"
#include "shelf.h"
#include "slab.h"
#include "stamp.h"
#include "stopwatch.h"

namespace {

enum Column { kTag, kIdentity, kFirstPage, kPages, kPosition, kFrame };

struct Outcome {
  int error = 0;
  double stamp = NAN;
  // What a complete read returns.
  uint64_t bytes = 0;
  std::vector<iovec> frames;
};

File openDirect(const Batch& batch, size_t index) {
  const double identity = batch.row(index)[kIdentity];
  auto shelved = unshelve(batch.credentials.uid, identity);
  File file = shelved ? std::move(*shelved) : File::reopen(batch.paths[index], identity, Kinds::FilesAndDevices);
  if (file.error == 0) file.refresh();
  if (file.error != 0) return file;
  file.setDirect(true);
  return file;
}

int prepare(const File& file, const double* row, Outcome& outcome) {
  if (file.error != 0) return file.error;
  const uint64_t offset = static_cast<uint64_t>(row[kFirstPage]) * kPageBytes;
  const auto pages = static_cast<uint64_t>(row[kPages]);
  if (offset >= file.status.stx_size) return ESTALE;
  outcome.bytes = std::min<uint64_t>(pages * kPageBytes, file.status.stx_size - offset);
  outcome.stamp = stampOf(file, offset, outcome.bytes);
  // No read could ever be served from these bytes.
  if (std::isnan(outcome.stamp)) return EAGAIN;
  awaitWriters(file);
  outcome.frames = Slab::shared().chain(static_cast<int64_t>(row[kFrame]), pages);
  return outcome.frames.empty() ? EFAULT : 0;
}

}  // namespace

Reply fill(const Batch& batch) {
  const Stopwatch processor(CLOCK_THREAD_CPUTIME_ID);
  const int refused = actAs(batch.credentials);
  std::vector<File> files;
  std::vector<size_t> fileOf(batch.size());
  std::vector<Outcome> outcomes(batch.size());
  std::vector<Read> reads;
  for (size_t index = 0; index < batch.size(); index++) {
    const double* const row = batch.row(index);
    if (index == 0 || row[kIdentity] != batch.row(index - 1)[kIdentity]) {
      files.push_back(refused == 0 ? openDirect(batch, index) : File::failed(refused));
    }
    fileOf[index] = files.size() - 1;
    Outcome& outcome = outcomes[index];
    outcome.error = prepare(files.back(), row, outcome);
    if (outcome.error != 0) continue;
    reads.push_back({files.back().fd(), static_cast<uint64_t>(row[kFirstPage]) * kPageBytes, outcome.bytes, index, 0,
                     &outcome.frames});
  }

  Reader reader;
  reader.finish(reads.data(), reads.size());
  const double latencyUs = reader.firstCompletionUs();
  for (Read& read : reads) {
    // Some file systems take the flag and refuse the read, and some want more than page alignment.
    if (read.result == -EINVAL || read.result == -EAGAIN) {
      files[fileOf[read.owner]].setDirect(false);
      reader.finish(&read, 1);
    }
    if (read.result < static_cast<int64_t>(read.length)) {
      outcomes[read.owner].error = read.result < 0 ? static_cast<int>(-read.result) : ESTALE;
    }
  }

  Reply reply;
  reply.add(latencyUs, processor.microseconds(), 0, -1);
  for (size_t index = 0; index < batch.size(); index++) {
    const Outcome& outcome = outcomes[index];
    const uint64_t mask = (uint64_t{1} << static_cast<uint64_t>(batch.row(index)[kPages])) - 1;
    reply.add(batch.row(index)[kTag], outcome.error, mask, mask, outcome.stamp);
  }
  return reply;
}
