#include "fs/peer.h"

#include <poll.h>
#include <sys/socket.h>

#include <cerrno>

#include "fs/client-roots.h"
#include "fs/paths.h"

namespace {

// Spelled out, so that the addon builds against kernel headers older than the running kernel.
#ifdef SO_PEERPIDFD
constexpr int kPeerPidfd = SO_PEERPIDFD;
#else
constexpr int kPeerPidfd = 77;
#endif

// For an option of unknown size. The first call only learns the size. Returns 0 or an errno.
template <typename Container>
int readOption(int socket, int option, Container& value) {
  socklen_t length = 0;
  if (getsockopt(socket, SOL_SOCKET, option, nullptr, &length) == 0) return 0;
  if (errno != ERANGE) return errno;
  value.resize(length / sizeof value[0]);
  return getsockopt(socket, SOL_SOCKET, option, value.data(), &length) == 0 ? 0 : errno;
}

// False where the kernel cannot say.
bool hasEnded(int socket) {
  int fd = -1;
  socklen_t length = sizeof fd;
  if (getsockopt(socket, SOL_SOCKET, kPeerPidfd, &fd, &length) != 0) return errno != ENOPROTOOPT;
  const Descriptor pidfd(fd);
  pollfd ended{fd, POLLIN, 0};
  return poll(&ended, 1, 0) != 0;
}

std::string readLink(int directory, const char* name) {
  char text[64];
  const ssize_t length = readlinkat(directory, name, text, sizeof text);
  return {text, length < 0 ? 0 : static_cast<size_t>(length)};
}

void readProcess(int socket, PeerFacts& peer) {
  // A /proc that was mounted for another pid namespace has other processes under our numbers.
  if (peer.pid == 0 || readLink(AT_FDCWD, "/proc/self") != std::to_string(getpid())) return;
  const Descriptor folder(open(("/proc/" + std::to_string(peer.pid)).c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  const int process = folder.get();
  // With hidepid a live process has no folder either.
  peer.hasGone = hasEnded(socket) || (process < 0 && getpgid(peer.pid) < 0 && errno == ESRCH);
  if (peer.hasGone || process < 0) return;

  // The capabilities come before the namespace. In the other order, a process that entered a new user namespace between
  // the two would seem to have all capabilities in ours.
  peer.status = readText("status", process);
  peer.userNamespace = readLink(process, "ns/user");
  if (peer.userNamespace.empty()) peer.uidMap = readText("uid_map", process);
  peer.cgroups = readText("cgroup", process);
  for (const char* name : {"attr/current", "attr/apparmor/current"}) peer.labels += "\n" + readText(name, process);
  // Last, because it fails if the process has ended meanwhile, which would have left some of the above empty.
  peer.rootId = openClientRoot(process);
}

}  // namespace

int readPeer(int socket, PeerFacts& peer) {
  ucred ids{};
  socklen_t length = sizeof ids;
  if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &ids, &length) != 0) return errno;
  peer.pid = ids.pid;
  peer.ids.uid = ids.uid;
  peer.ids.gid = ids.gid;
  if (const int error = readOption(socket, SO_PEERGROUPS, peer.ids.groups)) return error;
  // It fails where no security module labels sockets.
  if (readOption(socket, SO_PEERSEC, peer.labels) != 0) peer.labels.clear();
  readProcess(socket, peer);
  return 0;
}
