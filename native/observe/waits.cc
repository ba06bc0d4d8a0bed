#include "observe/waits.h"

#include <algorithm>

namespace {

// No device answers this fast, so a thread's reads that are closer together were started in one go and waited for once.
constexpr uint64_t kSameWaitNs = 60'000;
constexpr size_t kMaxThreads = 4096;

}  // namespace

bool Waits::drain(Routes& routes) {
  static const pid_t self = getpid();
  samples_.clear();
  for (const auto& [name, tracepoint] : tracepoints) tracepoint->drain(samples_);
  // A thread may have moved from one processor's ring to another's.
  std::sort(samples_.begin(), samples_.end(), [](const auto& a, const auto& b) { return a.timeNs < b.timeNs; });
  if (threads_.size() > kMaxThreads) threads_.clear();
  const auto now = std::chrono::steady_clock::now();
  bool isUrgent = false;
  for (const TraceSample& sample : samples_) {
    if (sample.pid == self) continue;
    Thread& thread = threads_[sample.thread];
    const uint64_t gapNs = sample.timeNs - std::exchange(thread.lastReadNs, sample.timeNs);
    if (gapNs < kSameWaitNs) continue;
    Count& count = counts_[{sample.pid, sample.device}];
    count.threads += std::exchange(thread.lastReport, reports_) != reports_;
    count.gapsNs.push_back(gapNs);
    count.lastAt = now;
    isUrgent |= routes.isUrgentWait(sample.pid);
  }
  return isUrgent;
}

bool Waits::setBells() {
  const bool wasSilenced = std::exchange(isSilenced_, !samples_.empty());
  for (const auto& [name, tracepoint] : tracepoints) tracepoint->silenceBells(isSilenced_);
  return wasSilenced || isSilenced_;
}

void Waits::report(Routes& routes, FileEvents& seen) {
  const auto now = std::chrono::steady_clock::now();
  for (auto& [key, count] : counts_) {
    const auto middle = count.gapsNs.begin() + static_cast<ptrdiff_t>((count.gapsNs.size() - 1) / 2);
    std::nth_element(count.gapsNs.begin(), middle, count.gapsNs.end());
    seen.add(recordOf<FileEvent>(static_cast<int>(FileEventKind::Wait), key.first,
                                 routes.has(key.first) ? 0 : routes.of(key.first).group, count.gapsNs.size(),
                                 std::max<size_t>(count.threads, 1), key.second, *middle / 1000,
                                 (now - count.lastAt) / std::chrono::microseconds(1)));
  }
  counts_.clear();
  reports_++;
}
