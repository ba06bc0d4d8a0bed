#include "shelf.h"

#include <fcntl.h>
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <mutex>
#include <unordered_map>

namespace {

constexpr rlim_t kMaxFiles = 4096;
constexpr auto kMaxAge = std::chrono::seconds(2);

using Key = std::pair<uid_t, double>;
struct HashKey {
  size_t operator()(const Key& key) const { return static_cast<size_t>(static_cast<uint64_t>(key.second)); }
};
using Files = std::unordered_map<Key, File, HashKey>;

struct Shelf {
  std::mutex mutex;
  Files files;
  std::chrono::steady_clock::time_point emptiedAt;
};
Shelf& shelf = *new Shelf;

size_t reserveDescriptors() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlim_t files = std::min(kMaxFiles, limit.rlim_cur / 4);
  const Descriptor any(open("/", O_PATH | O_CLOEXEC));
  const Descriptor highest(fcntl(any.get(), F_DUPFD_CLOEXEC, static_cast<int>(files * 3 / 2)));
  return files;
}

}  // namespace

size_t shelfCapacity() {
  static const size_t capacity = reserveDescriptors();
  return capacity;
}

void shelve(uid_t owner, File file) {
  const size_t capacity = shelfCapacity();
  const auto now = std::chrono::steady_clock::now();
  // Declared before the lock, so that they are closed after it: a close can wait for a server.
  Files expired;
  const std::lock_guard lock(shelf.mutex);
  if (shelf.files.empty() || now - shelf.emptiedAt > kMaxAge) {
    expired.swap(shelf.files);
    shelf.emptiedAt = now;
  }
  if (shelf.files.size() < capacity) shelf.files.try_emplace({owner, identityOf(file.status)}, std::move(file));
}

std::optional<File> unshelve(uid_t owner, double identity) {
  const std::lock_guard lock(shelf.mutex);
  auto node = shelf.files.extract({owner, identity});
  return node ? std::optional(std::move(node.mapped())) : std::nullopt;
}

void emptyShelf() {
  Files closing;
  const std::lock_guard lock(shelf.mutex);
  closing.swap(shelf.files);
}
