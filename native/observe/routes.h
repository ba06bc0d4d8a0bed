// Which processes' events are wanted, and how soon. An open is judged by its pid and file handle, before its name is
// looked up. A process with no route has every event reported at once.
#pragma once

#include <sys/types.h>

#include <string_view>
#include <unordered_map>
#include <unordered_set>

#include "binding/records.h"

class Routes {
 public:
  // src/kernel/records.ts explains a Route's fields. One of group 0 removes the process's route.
  void set(pid_t pid, const Route& route);
  // Its own route, or else one that an ancestor hands down. Group 0 if it has none.
  const Route& of(pid_t pid);
  // Whether the route is the process's own.
  bool has(pid_t pid) const { return own_.count(pid) != 0; }
  // Counts a wait. Returns whether it must be reported at once.
  bool isUrgentWait(pid_t pid);
  // Whether a process of this group has opened the file before.
  bool isRepeat(const Route& route, std::string_view file);

 private:
  Route inherit(pid_t pid, int generations);

  std::unordered_map<pid_t, Route> own_;
  // What was found for processes with no route of their own. It is forgotten when a route that is handed down changes.
  std::unordered_map<pid_t, Route> inherited_;
  size_t handedDown_ = 0;
  std::unordered_set<size_t> opened_;
};
