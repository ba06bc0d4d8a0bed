// Counts each process's waits for each device, from the samples of tracepoints that fire when it starts a read.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <unordered_map>

#include "observe/file-events.h"
#include "observe/routes.h"
#include "observe/tracepoint.h"

class Waits {
 public:
  // By name.
  std::map<std::string, std::unique_ptr<Tracepoint>> tracepoints;

  // Returns whether one of the new waits is urgent.
  bool drain(Routes& routes);
  // Silences the bells if the last drain found anything, and else lets them ring. Returns whether another drain must
  // follow without waiting for a bell.
  bool setBells();
  bool isEmpty() const { return counts_.empty(); }
  // Reports what has been counted, and starts again.
  void report(Routes& routes, FileEvents& seen);

 private:
  struct Count {
    size_t threads = 0;
    std::vector<uint64_t> gapsNs;
    std::chrono::steady_clock::time_point lastAt;
  };
  struct Thread {
    uint64_t lastReadNs = 0;
    uint64_t lastReport = 0;
  };

  std::map<std::pair<pid_t, uint32_t>, Count> counts_;
  std::unordered_map<pid_t, Thread> threads_;
  std::vector<TraceSample> samples_;
  uint64_t reports_ = 1;
  bool isSilenced_ = false;
};
