#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>

#include <algorithm>

Pool& Pool::shared() {
  static Pool* const pool = new Pool;
  return *pool;
}

bool Pool::post(std::function<void()> task, bool urgent) {
  {
    const std::lock_guard lock(mutex_);
    if (busy_ + tasks_.size() >= threads_ && threads_ < kMaxThreads && startThread()) threads_++;
    if (threads_ == 0) return false;
    tasks_.insert(urgent ? tasks_.begin() + static_cast<ptrdiff_t>(urgent_++) : tasks_.end(), std::move(task));
  }
  wake_.notify_one();
  return true;
}

void Pool::reserve(size_t threads) {
  const std::lock_guard lock(mutex_);
  while (threads_ < std::min(threads, kMaxThreads) && startThread()) threads_++;
}

bool Pool::startThread() {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_t thread;
  const auto entry = [](void* pool) -> void* {
    static_cast<Pool*>(pool)->work();
    return nullptr;
  };
  const bool started = pthread_create(&thread, &attributes, entry, this) == 0;
  pthread_attr_destroy(&attributes);
  return started;
}

void Pool::work() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
  pthread_setname_np(pthread_self(), "prefetchd-io");
  // The same share of the processor, but waking up does not preempt the reader or the event loop.
  const sched_param none{};
  sched_setscheduler(0, SCHED_BATCH, &none);

  std::unique_lock lock(mutex_);
  for (;;) {
    while (tasks_.empty()) {
      if (threads_ <= kKeptThreads) {
        wake_.wait(lock);
      } else if (wake_.wait_for(lock, kIdleLife) == std::cv_status::timeout && tasks_.empty() && threads_ > kKeptThreads) {
        threads_--;
        return;
      }
    }
    auto task = std::move(tasks_.front());
    tasks_.pop_front();
    if (urgent_ > 0) urgent_--;
    busy_++;
    lock.unlock();
    task();
    task = nullptr;
    lock.lock();
    busy_--;
  }
}
