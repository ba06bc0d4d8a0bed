#pragma once

#include <sys/types.h>

#include <memory>
#include <vector>

#include "fs/file.h"

struct Credentials {
  uid_t uid = 0;
  gid_t gid = 0;
  std::vector<gid_t> groups;
  // Where its paths start, if not at our own root. See client-roots.h.
  std::shared_ptr<const Descriptor> root = nullptr;

  bool hasSameIds(const Credentials& other) const {
    return uid == other.uid && gid == other.gid && groups == other.groups;
  }
};

// Whether this process can open files with no more rights than `uid` has.
bool canActAs(uid_t uid);

// Gives the calling thread, and no other, these file-system credentials and this root. Returns 0 or an errno.
int actAs(const Credentials& credentials);

// Whether the calling thread may treat this user's files as its own.
bool hasOwnersRights(uid_t owner);

// Who is at the other end of a Unix socket. Returns 0 or an errno.
int readPeer(int socket, Credentials& credentials, pid_t& pid);

// What a user gets at login. One with no account gets no group.
Credentials credentialsOfUser(uid_t uid);
