#include "fs/client-roots.h"

#include <fcntl.h>

#include <cerrno>
#include <cstdio>
#include <map>
#include <mutex>

#include "fs/paths.h"

namespace {

struct ClientRoot {
  double place;
  size_t holders;
  std::shared_ptr<const Descriptor> root;
};

struct ClientRoots {
  std::mutex mutex;
  std::map<int, ClientRoot> byNumber;
  int last = kOwnRoot;
};

ClientRoots& roots = *new ClientRoots;

// Identifies a directory by its mount, whose id is unique to a namespace, and its inode. Asks no network server.
double placeOf(int directory, const char* path) {
  struct statx status;
  if (readStatus(directory, path, status, AT_STATX_DONT_SYNC) != 0) return -1;
  return hash53({mountIdOf(status), status.stx_ino});
}

bool belongsTo(int process, uid_t uid) {
  const std::string status = readText("status", process);
  const size_t line = status.find("\nUid:");
  unsigned real, effective, saved;
  if (line == std::string::npos || sscanf(&status[line], " Uid: %u %u %u", &real, &effective, &saved) != 3)
    return false;
  return uid == real || uid == effective || uid == saved;
}

}  // namespace

int openClientRoot(pid_t pid, uid_t uid) {
  // Pid 0: it is in a process namespace that we cannot see into.
  if (pid == 0) return kOwnRoot;
  const Descriptor process(open(("/proc/" + std::to_string(pid)).c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  // With hidepid a live process is missing too.
  if (process.get() < 0) return errno == ENOENT && getpgid(pid) >= 0 ? kOwnRoot : -1;
  Descriptor root(openat(process.get(), "root", O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (root.get() < 0) return errno == EACCES || errno == EPERM ? kOwnRoot : -1;
  const double place = placeOf(root.get(), "");
  if (place == placeOf(AT_FDCWD, "/")) return kOwnRoot;
  // The pid may have passed to another user's process, whose root is not this client's to borrow.
  if (place < 0 || !belongsTo(process.get(), uid)) return -1;

  const std::lock_guard lock(roots.mutex);
  for (auto& [number, known] : roots.byNumber) {
    if (known.place != place) continue;
    known.holders++;
    return number;
  }
  // The host's root is never unmounted, so it is held for good: pages of clients that have gone can still be evicted.
  const size_t holders = place == placeOf(AT_FDCWD, "/proc/1/root") ? 2 : 1;
  roots.byNumber[++roots.last] = {place, holders, std::make_shared<const Descriptor>(std::move(root))};
  return roots.last;
}

void retainClientRoot(int rootId) {
  const std::lock_guard lock(roots.mutex);
  if (const auto found = roots.byNumber.find(rootId); found != roots.byNumber.end()) found->second.holders++;
}

void releaseClientRoot(int rootId) {
  const std::lock_guard lock(roots.mutex);
  const auto found = roots.byNumber.find(rootId);
  if (found != roots.byNumber.end() && --found->second.holders == 0) roots.byNumber.erase(found);
}

std::shared_ptr<const Descriptor> rootOf(int rootId) {
  if (rootId == kOwnRoot) return nullptr;
  const std::lock_guard lock(roots.mutex);
  const auto found = roots.byNumber.find(rootId);
  return found != roots.byNumber.end() ? found->second.root : std::make_shared<const Descriptor>();
}
