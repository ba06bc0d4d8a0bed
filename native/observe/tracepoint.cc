#include "observe/tracepoint.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "fs/paths.h"
#include "read/pages.h"

namespace {

// Room for some 700 samples a processor between two drains. It must be a power of two, and whole pages.
const size_t kRingBytes = std::max<size_t>(65536, kPageBytes);

// Spelled out, so that the addon builds against kernel headers older than the running kernel.
constexpr long kSysFsopen = 430;
constexpr long kSysFsconfig = 431;
constexpr long kSysFsmount = 432;
constexpr unsigned kCloseOnExec = 1;
constexpr unsigned kCreate = 6;

// A record as PERF_SAMPLE_TID, _TIME and _RAW lay it out.
struct Record {
  perf_event_header header;
  uint32_t pid;
  uint32_t thread;
  uint64_t timeNs;
  uint32_t rawBytes;
  char raw[256];
};

// Where tracefs is not mounted, it is given a mount that is attached nowhere, and that goes with the descriptor.
Descriptor openEvents() {
  constexpr int kFlags = O_PATH | O_DIRECTORY | O_CLOEXEC;
  if (Descriptor mounted(open("/sys/kernel/tracing/events", kFlags)); mounted.get() >= 0) return mounted;
  const Descriptor context(static_cast<int>(syscall(kSysFsopen, "tracefs", kCloseOnExec)));
  if (context.get() < 0 || syscall(kSysFsconfig, context.get(), kCreate, nullptr, nullptr, 0) != 0) return Descriptor();
  const Descriptor top(static_cast<int>(syscall(kSysFsmount, context.get(), kCloseOnExec, 0)));
  return Descriptor(top.get() < 0 ? -1 : openat(top.get(), "events", kFlags));
}

// The number after `label` in a tracepoint's format, or 0.
size_t numberAfter(const std::string& format, const std::string& label) {
  const size_t at = format.find(label);
  return at == std::string::npos ? 0 : strtoul(format.c_str() + at + label.size(), nullptr, 10);
}

}  // namespace

Tracepoint::~Tracepoint() {
  for (const Ring& ring : rings_) munmap(ring.memory, kPageBytes + ring.bytes);
  for (const Ring& bell : bells_) munmap(bell.memory, kPageBytes + bell.bytes);
}

int Tracepoint::open(const std::string& name, const std::string& deviceField, const std::string& filter) {
  const Descriptor events = openEvents();
  if (events.get() < 0) return errno;
  const std::string format = readText(name + "/format", events.get());
  perf_event_attr attributes{};
  attributes.size = sizeof attributes;
  attributes.type = PERF_TYPE_TRACEPOINT;
  attributes.config = numberAfter(format, "\nID: ");
  attributes.sample_period = 1;
  attributes.sample_type = PERF_SAMPLE_TID | PERF_SAMPLE_TIME | PERF_SAMPLE_RAW;
  // It starts disabled, so that nothing is recorded before the filter is in place.
  attributes.disabled = 1;
  deviceOffset_ = numberAfter(format, " " + deviceField + ";\toffset:");
  if (attributes.config == 0 || deviceOffset_ == 0 || deviceOffset_ + 4 > sizeof(Record::raw)) return ENOENT;
  perf_event_attr bell = attributes;
  bell.sample_type = 0;
  bell.wakeup_events = 1;
  for (long processor = 0; processor < sysconf(_SC_NPROCESSORS_CONF); processor++) {
    int error = addRing(rings_, attributes, processor, filter, kRingBytes);
    // The processor is offline.
    if (error == ENODEV) continue;
    if (error != 0 || (error = addRing(bells_, bell, processor, filter, kPageBytes)) != 0) return error;
    if (ioctl(rings_.back().event.get(), PERF_EVENT_IOC_ENABLE, 0) != 0) return errno;
    if (ioctl(bells_.back().event.get(), PERF_EVENT_IOC_ENABLE, 0) != 0) return errno;
  }
  return 0;
}

int Tracepoint::addRing(std::vector<Ring>& rings, perf_event_attr& attributes, long processor,
                        const std::string& filter, size_t bytes) {
  Descriptor event(
      static_cast<int>(syscall(SYS_perf_event_open, &attributes, -1, processor, -1, PERF_FLAG_FD_CLOEXEC)));
  if (event.get() < 0 || ioctl(event.get(), PERF_EVENT_IOC_SET_FILTER, filter.c_str()) != 0) return errno;
  void* const memory = mmap(nullptr, kPageBytes + bytes, PROT_READ | PROT_WRITE, MAP_SHARED, event.get(), 0);
  if (memory == MAP_FAILED) return errno;
  rings.push_back({std::move(event), static_cast<char*>(memory), bytes});
  return 0;
}

std::vector<int> Tracepoint::descriptors() const {
  std::vector<int> all;
  for (const Ring& bell : bells_) all.push_back(bell.event.get());
  return all;
}

void Tracepoint::silenceBells(bool isSilenced) {
  for (const Ring& bell : bells_) {
    // A bell whose ring is full would not ring.
    auto* const control = reinterpret_cast<perf_event_mmap_page*>(bell.memory);
    __atomic_store_n(&control->data_tail, __atomic_load_n(&control->data_head, __ATOMIC_ACQUIRE), __ATOMIC_RELEASE);
    if (isSilenced != isSilenced_) ioctl(bell.event.get(), PERF_EVENT_IOC_PAUSE_OUTPUT, isSilenced ? 1 : 0);
  }
  isSilenced_ = isSilenced;
}

void Tracepoint::drain(std::vector<TraceSample>& samples) {
  for (const Ring& ring : rings_) {
    auto* const control = reinterpret_cast<perf_event_mmap_page*>(ring.memory);
    const char* const data = ring.memory + kPageBytes;
    const uint64_t head = __atomic_load_n(&control->data_head, __ATOMIC_ACQUIRE);
    Record record;
    for (uint64_t tail = control->data_tail; tail < head; tail += record.header.size) {
      // Records are aligned, so only a body can wrap around the ring's end, and never a header.
      const size_t at = tail % kRingBytes;
      memcpy(&record.header, data + at, sizeof record.header);
      if (record.header.type != PERF_RECORD_SAMPLE) continue;
      const size_t bytes = std::min<size_t>(record.header.size, sizeof record);
      const size_t first = std::min(bytes, kRingBytes - at);
      memcpy(&record, data + at, first);
      memcpy(reinterpret_cast<char*>(&record) + first, data, bytes - first);
      uint32_t device;
      memcpy(&device, record.raw + deviceOffset_, sizeof device);
      samples.push_back({record.timeNs, static_cast<pid_t>(record.pid), static_cast<pid_t>(record.thread), device});
    }
    __atomic_store_n(&control->data_tail, head, __ATOMIC_RELEASE);
  }
}
