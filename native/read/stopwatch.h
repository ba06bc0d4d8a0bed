#pragma once

#include <sys/resource.h>
#include <time.h>

class Stopwatch {
 public:
  explicit Stopwatch(clockid_t clock = CLOCK_MONOTONIC) : clock_(clock), startUs_(nowUs()) {}

  double microseconds() const { return nowUs() - startUs_; }

 private:
  double nowUs() const {
    timespec time;
    clock_gettime(clock_, &time);
    return static_cast<double>(time.tv_sec) * 1e6 + static_cast<double>(time.tv_nsec) / 1e3;
  }

  clockid_t clock_;
  double startUs_;
};

// How often the calling thread has slept so far, and how much it has asked devices for.
struct ThreadUsage {
  double sleeps;
  double sectors;

  ThreadUsage() {
    rusage usage{};
    getrusage(RUSAGE_THREAD, &usage);
    sleeps = static_cast<double>(usage.ru_nvcsw);
    sectors = static_cast<double>(usage.ru_inblock);
  }
};
