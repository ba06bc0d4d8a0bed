#pragma once

#include <sys/fanotify.h>

#include <chrono>
#include <vector>

// The kernel opens an event's file as the event is read, which on a server's mount is a round trip. One thread could
// then not even keep up with one program, so here a few events are read at once, each by a thread of its own.
struct OverlappedReads {
  // In the order in which the reads began, which is the queue's unless a thread was preempted just then.
  std::vector<fanotify_event_metadata> events;
  std::chrono::steady_clock::duration longest{};
};

// `group` reports descriptors, and does not block.
OverlappedReads readOverlapped(int group);
