// One kernel tracepoint, read through perf_event_open on every processor. The kernel applies the filter, so an event
// that does not match costs nothing here, and a machine that reads nothing wakes no one.
//
// A sample that wakes its reader costs the sampled thread an interrupt, which slowed cold reads of a fast disk by a
// tenth. So each processor has two events: one that records and wakes no one, and a bell that is silenced while samples
// keep coming. It cannot be a one-shot event: on recent kernels PERF_EVENT_IOC_REFRESH does not start a tracepoint
// again.
#pragma once

#include <linux/perf_event.h>

#include <string>
#include <vector>

#include "fs/file.h"

struct TraceSample {
  uint64_t timeNs;
  pid_t pid;
  pid_t thread;
  // In the kernel's form: the major number above 20 bits of the minor.
  uint32_t device;
};

class Tracepoint {
 public:
  Tracepoint() = default;
  Tracepoint(const Tracepoint&) = delete;
  ~Tracepoint();

  // `name` is "system/event", and `deviceField` the field that holds its device. Returns 0 or an errno.
  int open(const std::string& name, const std::string& deviceField, const std::string& filter);
  // Readable when a bell has rung.
  std::vector<int> descriptors() const;
  void silenceBells(bool isSilenced);
  // Samples that did not fit a ring since the last call are lost.
  void drain(std::vector<TraceSample>& samples);

 private:
  struct Ring {
    Descriptor event;
    char* memory;
    size_t bytes;
  };

  static int addRing(std::vector<Ring>& rings, perf_event_attr& attributes, long processor, const std::string& filter,
                     size_t bytes);

  std::vector<Ring> rings_;
  std::vector<Ring> bells_;
  size_t deviceOffset_ = 0;
  bool isSilenced_ = false;
};
