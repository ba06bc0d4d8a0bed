#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include <algorithm>
#include <cerrno>

#include "operations.h"
#include "residency.h"

namespace {

enum Column { kOffset, kLength, kMaxSize, kMaxAtOnce };
enum Action { kLook, kWarm, kEvict };
constexpr int kWantsRuns = 4;

constexpr uint64_t kHugeBytes = 2 << 20;
constexpr int kPopulateRead = 22;

struct Visit {
  File file;
  uint64_t from = 0;
  uint64_t to = 0;
  bool acts = false;
  // Reading a populated range would trip its read-ahead mark, and fetch past its end.
  bool isPopulated = false;
};

// Calls act(from, to) for each stretch of data that may not be in memory, and stops at its first error.
template <typename Act>
int forEachCold(const File& file, uint64_t from, uint64_t to, Act act) {
  while (from < to) {
    const auto [start, end] = file.nextData(from, to);
    if (start == end) break;
    const bool isCold = !Residency(file, start / kPageBytes, pagesIn(end) - start / kPageBytes).whole();
    if (const int error = isCold ? act(start, end) : 0) return error;
    from = end;
  }
  return 0;
}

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
int awaitPages(const File& file, uint64_t from, uint64_t to) {
  static const int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
  thread_local std::vector<char> scratch;
  posix_fadvise(file.fd(), 0, 0, POSIX_FADV_RANDOM);
  for (auto at = static_cast<off_t>(from); at < static_cast<off_t>(to);) {
    ssize_t got = sendfile(nowhere, file.fd(), &at, to - static_cast<uint64_t>(at));
    if (got < 0) {
      scratch.resize(kBlockPages * kPageBytes);
      got = pread(file.fd(), scratch.data(), std::min<uint64_t>(scratch.size(), to - static_cast<uint64_t>(at)), at);
      at += got;
    }
    if (got <= 0) return got < 0 ? errno : 0;
  }
  return 0;
}

// Dirty pages cannot be dropped, so they are written out first.
int evict(const File& file, uint64_t from, uint64_t to) {
  const auto start = static_cast<off_t>(from / kPageBytes * kPageBytes);
  const auto length = static_cast<off_t>(pagesIn(to) * kPageBytes) - start;
  constexpr unsigned kWriteAndWait = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
  // On a stacked file system that call does not reach the pages.
  file.onBlockDevice() ? sync_file_range(file.fd(), start, length, kWriteAndWait) : fdatasync(file.fd());
  return posix_fadvise(file.fd(), start, length, POSIX_FADV_DONTNEED);
}

void addRow(const Visit& visit, bool wantsRuns, Reply& reply) {
  const auto& [file, from, to, acts, isPopulated] = visit;
  std::vector<double> runs;
  double residentBytes = 0;
  const auto note = [&](uint64_t first, uint64_t pages) {
    const uint64_t start = std::max(visit.from, first * kPageBytes), end = std::min(visit.to, (first + pages) * kPageBytes);
    residentBytes += static_cast<double>(end - start);
    if (!wantsRuns) return true;
    if (runs.empty() || runs[runs.size() - 2] + runs.back() != start) runs.insert(runs.end(), {static_cast<double>(start), 0});
    runs.back() += static_cast<double>(end - start);
    return true;
  };
  if (acts && file.error == 0 && !forEachResidentRun(file, from / kPageBytes, pagesIn(to), note)) residentBytes = -1;
  reply.add(file.error, identityOf(file.status), file.status.stx_size, from, to, acts, residentBytes, runs.size());
  reply.numbers.insert(reply.numbers.end(), runs.begin(), runs.end());
}

}  // namespace

Reply visit(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  const int action = batch.argument & ~kWantsRuns;
  std::vector<Visit> visits(batch.size());
  Opener opener;
  for (size_t index = 0; index < batch.size(); index++) {
    const double* const row = batch.row(index);
    Visit& one = visits[index];
    File& file = one.file = refused == 0 ? opener.open(batch.paths[index], Kinds::FilesAndDevices) : File::failed(refused);
    const auto size = static_cast<double>(file.status.stx_size);
    if (file.error == 0 && size > row[kMaxSize]) file.error = EFBIG;
    if (file.error != 0) continue;
    one.from = static_cast<uint64_t>(std::min(row[kOffset], size));
    one.to = static_cast<uint64_t>(std::min(row[kOffset] + row[kLength], size));
    one.acts = one.from < one.to && static_cast<double>(one.to - one.from) <= row[kMaxAtOnce];
    if (one.acts && action == kEvict) file.error = evict(file, one.from, one.to);
    if (!one.acts || action != kWarm) continue;
    forEachCold(file, one.from, one.to, [&](uint64_t from, uint64_t to) {
      const bool populated = populate(file, from, to);
      if (!populated) startReading(file, from, to);
      one.isPopulated = populated && from == one.from && to == one.to;
      return 0;
    });
  }

  Reply reply;
  for (Visit& one : visits) {
    // A page that is on its way counts as cached, so this cannot ask which are cold.
    for (uint64_t at = one.from; action == kWarm && one.acts && !one.isPopulated && one.file.error == 0 && at < one.to;) {
      const auto [start, end] = one.file.nextData(at, one.to);
      one.file.error = awaitPages(one.file, start, end);
      at = end;
    }
    addRow(one, (batch.argument & kWantsRuns) != 0, reply);
  }
  return reply;
}
