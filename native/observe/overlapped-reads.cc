#include "observe/overlapped-reads.h"

#include <pthread.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>

namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kMostAtOnce = 12;

struct Round {
  int group;
  std::atomic<size_t> begun = 0;
  struct {
    fanotify_event_metadata event;
    Clock::duration took;
    bool hasEvent;
  } reads[kMostAtOnce] = {};
};

void* readOne(void* shared) {
  Round& round = *static_cast<Round*>(shared);
  const auto start = Clock::now();
  auto& mine = round.reads[round.begun++];
  mine.hasEvent = read(round.group, &mine.event, sizeof mine.event) > 0;
  mine.took = Clock::now() - start;
  return nullptr;
}

}  // namespace

OverlappedReads readOverlapped(int group) {
  int queuedBytes = 0;
  ioctl(group, FIONREAD, &queuedBytes);
  const size_t wanted = std::min(kMostAtOnce, static_cast<size_t>(queuedBytes) / FAN_EVENT_METADATA_LEN);
  Round round{group};
  std::vector<pthread_t> threads;
  for (pthread_t thread; threads.size() + 1 < wanted && pthread_create(&thread, nullptr, readOne, &round) == 0;)
    threads.push_back(thread);
  readOne(&round);
  for (const pthread_t thread : threads) pthread_join(thread, nullptr);
  OverlappedReads result;
  for (const auto& one : round.reads) {
    if (one.hasEvent) result.events.push_back(one.event);
    result.longest = std::max(result.longest, one.took);
  }
  return result;
}
