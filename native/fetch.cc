#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <numeric>

#include "operations.h"
#include "reader.h"
#include "residency.h"
#include "shelf.h"
#include "stopwatch.h"

namespace {

enum Column { kTag, kIdentity, kFirstPage, kPages, kPosition };

// Keeps a task of large blocks short, so that its completion is reported promptly.
constexpr uint64_t kMaxTaskBytes = 2 << 20;

struct Outcome {
  int error = 0;
  uint64_t firstPage = 0;
  uint32_t read = 0;
  uint32_t owned = 0;
  double version = 0;
  // The kernel would not say what is resident, so each page is tried on its own.
  bool blind = false;
};

class Fetch {
 public:
  explicit Fetch(const Batch& batch) : batch_(batch), outcomes_(batch.size()), fds_(batch.size(), -1) {}

  Reply run() {
    const Stopwatch processor(CLOCK_THREAD_CPUTIME_ID);
    const int refused = actAs(batch_.credentials);
    for (size_t index = 0; index < batch_.size(); index++) {
      outcomes_[index].error = refused != 0 ? refused : prepare(index);
    }
    if (!starts_.empty()) transfer();

    Reply reply;
    reply.add(latencyUs_, processor.microseconds(), hitUs_, vanished_);
    for (size_t index = 0; index < batch_.size(); index++) {
      const Outcome& outcome = outcomes_[index];
      reply.add(batch_.row(index)[kTag], outcome.error, outcome.read, outcome.owned, outcome.version);
    }
    return reply;
  }

 private:
  // Opens the row's file and lists the reads that would start its missing pages.
  int prepare(size_t index) {
    const double* const row = batch_.row(index);
    if (index == 0 || row[kIdentity] != batch_.row(index - 1)[kIdentity]) {
      auto shelved = unshelve(batch_.credentials.uid, row[kIdentity]);
      files_.push_back(shelved ? std::move(*shelved) : File::reopen(batch_.paths[index], row[kIdentity]));
      // The kernel would add read-ahead of its own, and a small range would cause a large read.
      const File& opened = files_.back();
      const bool whole = row[kFirstPage] == 0 && row[kPages] * kPageBytes >= opened.status.stx_size;
      if (opened.error == 0 && !whole) posix_fadvise(opened.fd(), 0, 0, POSIX_FADV_RANDOM);
    }
    const File& file = files_.back();
    if (file.error != 0) return file.error;

    Outcome& outcome = outcomes_[index];
    outcome.firstPage = static_cast<uint64_t>(row[kFirstPage]);
    const uint64_t filePages = (file.status.stx_size + kPageBytes - 1) / kPageBytes;
    if (outcome.firstPage >= filePages) return ESTALE;
    const uint64_t pages = std::min({static_cast<uint64_t>(row[kPages]), filePages - outcome.firstPage, kBlockPages});
    const Residency residency(file, outcome.firstPage, pages);
    fds_[index] = file.fd();
    outcome.version = file.version();
    outcome.blind = !residency.known();
    outcome.read = residency.missing(outcome.firstPage, pages);
    outcome.owned = outcome.blind ? 0 : outcome.read;
    if (!outcome.blind) {
      addRuns(index, starts_);
      return 0;
    }
    for (uint64_t page = 0; page < pages; page++) {
      starts_.push_back({file.fd(), (outcome.firstPage + page) * kPageBytes, 1, index});
    }
    return 0;
  }

  void addRuns(size_t index, std::vector<Read>& reads) const {
    const Outcome& outcome = outcomes_[index];
    forEachRun(outcome.read, [&](uint64_t first, uint64_t count) {
      reads.push_back({fds_[index], (outcome.firstPage + first) * kPageBytes, count * kPageBytes, index});
    });
  }

  void transfer() {
    Reader reader;
    const Stopwatch sinceStart;
    reader.start(starts_.data(), starts_.size());
    std::vector<bool> unstarted(batch_.size());
    for (const Read& read : starts_) {
      if (read.result < 0 && read.result != -EAGAIN) {
        unstarted[read.owner] = true;
      } else if (outcomes_[read.owner].blind) {
        learnPage(read);
      }
    }

    std::vector<Read> waits;
    for (size_t index = 0; index < batch_.size(); index++) addRuns(index, waits);
    if (waits.empty()) return;
    for (const Read& read : waits) {
      if (!unstarted[read.owner]) continue;
      posix_fadvise(read.fd, static_cast<off_t>(read.offset), static_cast<off_t>(read.length), POSIX_FADV_WILLNEED);
    }
    // Reading every byte is what makes the completion real: it waits for each page, reports an
    // I/O error, and fetches whatever a device with a small read-ahead limit left out.
    reader.finish(waits.data(), 1);
    latencyUs_ = sinceStart.microseconds();
    reader.finish(waits.data() + 1, waits.size() - 1);
    for (const Read& read : waits) {
      if (read.result < 0) outcomes_[read.owner].error = static_cast<int>(-read.result);
    }
    if (waits.back().result <= 0) return;
    timeHit(reader, waits.back());
    if (!files_.back().onBlockDevice()) checkKept(waits.back());
  }

  // A read that may not wait tells the truth about a page even where mincore does not.
  void learnPage(const Read& read) {
    Outcome& outcome = outcomes_[read.owner];
    const uint32_t bit = uint32_t{1} << (read.offset / kPageBytes - outcome.firstPage);
    if (read.result == -EAGAIN) {
      outcome.owned |= bit;
    } else {
      outcome.read &= ~bit;
    }
  }

  // Some file systems cache nothing, and some empty a file's cache whenever it is opened.
  void checkKept(const Read& read) {
    const File again = File::reopen(batch_.paths[read.owner], batch_.row(read.owner)[kIdentity]);
    if (again.error != 0) return;
    const Residency residency(again, read.offset / kPageBytes, 1);
    if (residency.known()) vanished_ = !residency.whole();
  }

  void timeHit(Reader& reader, Read cached) {
    const Stopwatch stopwatch;
    reader.finish(&cached, 1);
    hitUs_ = stopwatch.microseconds();
  }

  const Batch& batch_;
  std::vector<Outcome> outcomes_;
  std::vector<int> fds_;
  std::vector<File> files_;
  std::vector<Read> starts_;
  double latencyUs_ = 0;
  double hitUs_ = 0;
  int vanished_ = -1;
};

}  // namespace

std::vector<Batch> planFetch(const Batch& batch) {
  std::vector<size_t> order(batch.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](size_t a, size_t b) { return batch.row(a)[kPosition] < batch.row(b)[kPosition]; });

  std::vector<Batch> tasks;
  uint64_t taskBytes = 0;
  for (const size_t index : order) {
    if (tasks.empty() || tasks.back().size() >= static_cast<size_t>(batch.argument) || taskBytes >= kMaxTaskBytes) {
      tasks.push_back({batch.credentials, {}, {}, batch.width, batch.argument});
      taskBytes = 0;
    }
    const double* const row = batch.row(index);
    tasks.back().paths.push_back(batch.paths[index]);
    tasks.back().numbers.insert(tasks.back().numbers.end(), row, row + batch.width);
    taskBytes += static_cast<uint64_t>(row[kPages]) * kPageBytes;
  }
  return tasks;
}

Reply fetch(const Batch& batch) { return Fetch(batch).run(); }
