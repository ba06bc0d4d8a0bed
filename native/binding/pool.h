// The threads that make every blocking call. libuv's pool has four, and four reads of a dead mount
// would take them all; a cold tree needs dozens of path lookups waiting at once. So this pool
// starts a thread whenever work finds none idle, and its callers cap what they keep in flight for
// each mount and user. Threads are detached: one that is stuck in the kernel delays no exit.
#pragma once

#include <semaphore.h>

#include <deque>
#include <functional>
#include <mutex>
#include <vector>

class Pool {
 public:
  // Lives until the process ends, because its threads may.
  static Pool& shared();

  // Returns false, and drops the task, when no thread exists and none can be started.
  // An urgent task goes ahead of all that are not.
  bool post(std::function<void()> task, bool urgent = false);

  // Starts threads until there are this many.
  void reserve(size_t threads);

 private:
  static constexpr size_t kMaxThreads = 2048;
  // Threads beyond these end when they have had nothing to do for a while.
  static constexpr size_t kKeptThreads = 128;
  static constexpr time_t kIdleSeconds = 10;
  static constexpr size_t kStackBytes = 256 * 1024;

  bool startThread();
  void work();
  bool rest(sem_t& bell, std::unique_lock<std::mutex>& lock);

  std::mutex mutex_;
  // A semaphore for each resting thread, the latest last. Signalling a condition variable can wait until threads that
  // were woken earlier have run, which on a busy machine stops the event loop for milliseconds.
  std::vector<sem_t*> resting_;
  std::deque<std::function<void()>> tasks_;
  size_t urgent_ = 0;
  size_t threads_ = 0;
  size_t busy_ = 0;
};
