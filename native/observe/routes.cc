#include "observe/routes.h"

#include <fcntl.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "fs/file.h"

namespace {

// Forgetting an open only lets a repeat through. Descendants are forgotten well before pids are used again.
constexpr size_t kMaxOpened = 65536;
constexpr size_t kMaxInherited = 2048;
// Enough for a shell, a compiler's driver, a wrapper and a tool.
constexpr int kMaxGenerations = 6;
constexpr int64_t kLeastRepeat = 8;
constexpr Route kNone{};
constexpr Route kGone{0, 0, 1, 0, 0};

// 0 once the process has gone.
pid_t parentOf(pid_t pid) {
  const Descriptor file(open(("/proc/" + std::to_string(pid) + "/stat").c_str(), O_RDONLY | O_CLOEXEC));
  char text[256] = {};
  if (read(file.get(), text, sizeof text - 1) <= 0) return 0;
  // The process's name may hold anything. After it come its state and its parent.
  const char* const end = strrchr(text, ')');
  return end == nullptr || strlen(end) < 4 ? 0 : atoi(end + 4);
}

}  // namespace

void Routes::set(pid_t pid, const Route& route) {
  const auto old = own_.extract(pid);
  const bool wasHandedDown = old && old.mapped().isHandedDown;
  if (route.group != 0) own_[pid] = route;
  handedDown_ += static_cast<size_t>(route.isHandedDown) - wasHandedDown;
  if (wasHandedDown || route.isHandedDown) inherited_.clear();
}

const Route& Routes::of(pid_t pid) {
  if (const auto found = own_.find(pid); found != own_.end()) return found->second;
  if (handedDown_ == 0) return kNone;
  if (const auto found = inherited_.find(pid); found != inherited_.end()) return found->second;
  if (inherited_.size() >= kMaxInherited) inherited_.clear();
  const Route route = inherit(pid, kMaxGenerations);
  return inherited_[pid] = route;
}

Route Routes::inherit(pid_t pid, int generations) {
  const pid_t parent = generations == 0 ? 0 : parentOf(pid);
  // Nothing more can be found out about a process that has gone, so there is no hurry.
  if (parent == 0 && generations == kMaxGenerations) return kGone;
  if (parent <= 1) return kNone;
  if (const auto found = own_.find(parent); found != own_.end())
    return found->second.isHandedDown ? found->second : kNone;
  if (const auto found = inherited_.find(parent); found != inherited_.end()) return found->second;
  const Route route = inherit(parent, generations - 1);
  return inherited_[parent] = route;
}

bool Routes::isUrgentWait(pid_t pid) {
  if (of(pid).group == 0) return !of(pid).isLazy;
  // Then again at each doubling, so that a short job's waits are known while they matter.
  const auto beyond = static_cast<int64_t>(std::max(-1.0, -(--(has(pid) ? own_ : inherited_)[pid].patience)));
  return beyond == 0 || (beyond >= kLeastRepeat && (beyond & (beyond - 1)) == 0);
}

bool Routes::isRepeat(const Route& route, std::string_view file) {
  if (route.group == 0) return false;
  if (opened_.size() >= kMaxOpened) opened_.clear();
  return !opened_.insert(std::hash<std::string_view>()(file) + static_cast<size_t>(route.group)).second;
}
