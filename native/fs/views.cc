#include "fs/views.h"

#include <fcntl.h>

#include <cerrno>
#include <cstdio>
#include <map>
#include <mutex>

#include "fs/paths.h"

namespace {

struct View {
  double place;
  size_t holders;
  std::shared_ptr<const Descriptor> root;
};

struct Views {
  std::mutex mutex;
  std::map<int, View> byNumber;
  int last = kOwnView;
};

Views& views = *new Views;

// A mount's id belongs to one namespace. The server of a network file system is not asked.
double placeOf(int directory, const char* path) {
  struct statx status;
  if (readStatus(directory, path, status, AT_STATX_DONT_SYNC) != 0) return -1;
  return hash53({mountIdOf(status), status.stx_ino});
}

bool belongsTo(int process, uid_t uid) {
  const std::string status = readText("status", process);
  const size_t line = status.find("\nUid:");
  unsigned real, effective, saved;
  if (line == std::string::npos || sscanf(&status[line], " Uid: %u %u %u", &real, &effective, &saved) != 3) return false;
  return uid == real || uid == effective || uid == saved;
}

}  // namespace

int openView(pid_t pid, uid_t uid) {
  // Pid 0: it is in a process namespace that we cannot see into.
  if (pid == 0) return kOwnView;
  const Descriptor process(open(("/proc/" + std::to_string(pid)).c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  // With hidepid a live process is missing too.
  if (process.get() < 0) return errno == ENOENT && getpgid(pid) >= 0 ? kOwnView : -1;
  Descriptor root(openat(process.get(), "root", O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (root.get() < 0) return errno == EACCES || errno == EPERM ? kOwnView : -1;
  const double place = placeOf(root.get(), "");
  if (place == placeOf(AT_FDCWD, "/")) return kOwnView;
  // The pid may have passed to another user's process, whose view is not this client's to borrow.
  if (place < 0 || !belongsTo(process.get(), uid)) return -1;

  const std::lock_guard lock(views.mutex);
  for (auto& [number, view] : views.byNumber) {
    if (view.place != place) continue;
    view.holders++;
    return number;
  }
  // The host's root is never unmounted, so it is kept: what its clients leave behind can then still be evicted.
  const size_t holders = place == placeOf(AT_FDCWD, "/proc/1/root") ? 2 : 1;
  views.byNumber[++views.last] = {place, holders, std::make_shared<const Descriptor>(std::move(root))};
  return views.last;
}

void retainView(int view) {
  const std::lock_guard lock(views.mutex);
  if (const auto found = views.byNumber.find(view); found != views.byNumber.end()) found->second.holders++;
}

void releaseView(int view) {
  const std::lock_guard lock(views.mutex);
  const auto found = views.byNumber.find(view);
  if (found != views.byNumber.end() && --found->second.holders == 0) views.byNumber.erase(found);
}

std::shared_ptr<const Descriptor> rootOf(int view) {
  if (view == kOwnView) return nullptr;
  const std::lock_guard lock(views.mutex);
  const auto found = views.byNumber.find(view);
  return found != views.byNumber.end() ? found->second.root : std::make_shared<const Descriptor>();
}
