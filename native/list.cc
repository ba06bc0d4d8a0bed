#include <cerrno>
#include <cstring>

#include "operations.h"
#include "paths.h"

namespace {

enum class Entry { File, Folder, Other };

Entry kindOf(int directory, const dirent& entry, bool follow) {
  unsigned type = entry.d_type;
  struct statx status;
  if (type == DT_UNKNOWN || (type == DT_LNK && follow)) {
    // A link that leads nowhere passes for a file, so that it is reported.
    if (readStatus(directory, entry.d_name, status, follow ? 0 : AT_SYMLINK_NOFOLLOW) != 0) return Entry::File;
    type = IFTODT(status.stx_mode);
  }
  return type == DT_DIR ? Entry::Folder : type == DT_REG ? Entry::File : Entry::Other;
}

void listOne(const std::string& path, bool follow, Reply& reply) {
  const Listing listing = openListing(path);
  if (!listing) return reply.add(errno, 0, 0, 0);
  const int directory = dirfd(listing.get());
  struct statx status {};
  readStatus(directory, "", status);
  const size_t header = reply.numbers.size();
  reply.add(0, identityOf(status), hash53({status.stx_dev_major, status.stx_dev_minor}), 0);
  if (isKernelInterface(directory, status)) return;
  for (const dirent* entry; errno = 0, (entry = readdir(listing.get())) != nullptr;) {
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0) continue;
    reply.add(static_cast<int>(kindOf(directory, *entry, follow)), entry->d_ino);
    reply.paths.append(entry->d_name).push_back('\0');
    reply.numbers[header + 3]++;
  }
  reply.numbers[header] = errno;
}

}  // namespace

Reply list(const Batch& batch) {
  const int refused = actAs(batch.credentials);
  Reply reply;
  for (const std::string& path : batch.paths) {
    refused != 0 ? reply.add(refused, 0, 0, 0) : listOne(path, batch.argument != 0, reply);
  }
  return reply;
}
