// What the kernel says of the process at the other end of a Unix socket. src/kernel/peer.ts decides what that allows.
//
// The socket keeps the ids and the security label that the process had when it connected. Everything else must be read
// from /proc afterwards, by when the process may have ended and its pid passed to another. So /proc/PID is opened
// first, and the socket's pidfd (Linux 6.5) then shows that the process is still there, and so that the folder is its
// own.
#pragma once

#include <string>

#include "fs/credentials.h"

struct PeerFacts {
  // 0 if it is in a pid namespace that we cannot see into.
  pid_t pid = 0;
  Credentials ids;
  bool hasGone = false;
  // Held for the caller, or -1 if it is not known. See client-roots.h.
  int rootId = -1;
  // Each is empty if it cannot be read. `userNamespace` is the text of the link, and `labels` has one a line.
  std::string status, userNamespace, uidMap, cgroups, labels;
};

// Returns 0 or an errno.
int readPeer(int socket, PeerFacts& peer);
