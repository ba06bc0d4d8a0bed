#include <algorithm>

#include "operations.h"
#include "residency.h"

namespace {

// One question to the kernel rules out a stretch this long, so a huge cold file costs little.
constexpr uint64_t kStretchPages = 8192;
constexpr uint64_t kMaxPages = uint64_t{1} << 28;

// Appends runs of resident pages. Returns false if the kernel will not say, or there are over `limit` pages.
bool addResidentRuns(const File& file, uint64_t limit, std::vector<double>& runs) {
  const uint64_t filePages = std::min<uint64_t>((file.status.stx_size + kPageBytes - 1) / kPageBytes, kMaxPages);
  uint64_t found = 0;
  for (uint64_t stretch = 0; stretch < filePages && found <= limit; stretch += kStretchPages) {
    const uint64_t end = std::min(stretch + kStretchPages, filePages);
    const Residency residency(file, stretch, end - stretch);
    if (!residency.known()) return false;
    for (uint64_t page = stretch; page < end; page += kBlockPages) {
      const uint64_t pages = std::min(kBlockPages, end - page);
      const auto present = static_cast<uint32_t>(~residency.missing(page, pages) & ((uint64_t{1} << pages) - 1));
      forEachRun(present, [&](uint64_t first, uint64_t count) {
        runs.insert(runs.end(), {static_cast<double>(page + first), static_cast<double>(count)});
        found += count;
      });
    }
  }
  return found <= limit;
}

}  // namespace

Reply survey(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  Reply reply;
  Opener opener;
  for (size_t index = 0; index < batch.size(); index++) {
    const File file = refused == 0 ? opener.open(batch.paths[index]) : File::failed(refused);
    std::vector<double> runs;
    const bool large = file.error == 0 && static_cast<double>(file.status.stx_size) > batch.row(index)[0];
    const bool known = large && addResidentRuns(file, static_cast<uint64_t>(batch.argument), runs);
    reply.add(file.error, file.status.stx_size, (file.status.stx_mode & 0111) != 0, known ? runs.size() : 0);
    if (known) reply.numbers.insert(reply.numbers.end(), runs.begin(), runs.end());
  }
  return reply;
}
