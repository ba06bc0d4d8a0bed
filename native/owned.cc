#include <cerrno>

#include "operations.h"
#include "paths.h"

namespace {

// Everything is judged on one descriptor, so swapping the name changes nothing.
int readAsOwner(const Batch& batch, Credentials& owner, struct statx& status, std::string& text) {
  if (const int error = actAs(batch.credentials)) return error;
  const Descriptor pathOnly(openPathOnly(batch.paths.at(0), O_NOFOLLOW));
  if (pathOnly.get() < 0) return errno;
  if (const int error = readStatus(pathOnly.get(), "", status)) return error;
  owner.uid = status.stx_uid;
  if (S_ISLNK(status.stx_mode) || (S_ISREG(status.stx_mode) && status.stx_nlink > 1)) return EMLINK;
  if (!S_ISREG(status.stx_mode)) return ENOTSUP;
  if (status.stx_size > static_cast<uint64_t>(batch.argument)) return EFBIG;

  owner = status.stx_uid == batch.credentials.uid ? batch.credentials : credentialsOfUser(status.stx_uid);
  if ((status.stx_mode & S_IWOTH) != 0 || ((status.stx_mode & S_IWGRP) != 0 && status.stx_gid != owner.gid)) return ETXTBSY;
  if (const int error = actAs(owner)) return error;
  const Descriptor file(openExamined(pathOnly.get()));
  if (file.get() < 0) return errno;
  text.resize(status.stx_size);
  size_t done = 0;
  for (ssize_t got; done < text.size() && (got = read(file.get(), &text[done], text.size() - done)) != 0; done += got) {
    if (got < 0) return errno;
  }
  text.resize(done);
  return 0;
}

}  // namespace

Reply readOwned(const Batch& batch) {
  Reply reply;
  Credentials owner;
  File file;
  const int error = readAsOwner(batch, owner, file.status, reply.paths);
  reply.add(error, identityOf(file.status), file.revision(), owner.uid, owner.gid);
  for (const gid_t group : owner.groups) reply.add(group);
  return reply;
}
