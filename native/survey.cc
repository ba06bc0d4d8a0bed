#include <algorithm>

#include "operations.h"
#include "residency.h"

namespace {

constexpr uint64_t kMaxPages = uint64_t{1} << 28;

// Appends runs of resident pages. Returns false if the kernel will not say, or there are over `limit` pages.
bool addResidentRuns(const File& file, uint64_t limit, std::vector<double>& runs) {
  uint64_t found = 0;
  return forEachResidentRun(file, 0, std::min(pagesIn(file.status.stx_size), kMaxPages), [&](uint64_t first, uint64_t count) {
    runs.insert(runs.end(), {static_cast<double>(first), static_cast<double>(count)});
    return (found += count) <= limit;
  });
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
