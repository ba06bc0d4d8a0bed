// A client in another mount namespace, or under chroot, means other files by its paths. Its view is
// its root directory, held open; every path of its is resolved inside that.
#pragma once

#include <memory>

#include "fs/file.h"

// The daemon's own view, which needs no descriptor.
constexpr int kOwnRoot = 0;

// The view of process `pid`, which must still be `uid`'s. Processes with one root share a view, and each
// call must be matched by `releaseClientRoot`. A process that we may not inspect has ours. Returns -1 if it has gone.
int openClientRoot(pid_t pid, uid_t uid);
void retainClientRoot(int rootId);
void releaseClientRoot(int rootId);

// Null for our own view. For one that has been released, a descriptor that opens nothing.
std::shared_ptr<const Descriptor> rootOf(int rootId);
