#include "file.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/fsuid.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <cerrno>
#include <initializer_list>
#include <string_view>
#include <unordered_set>

namespace {

// Spelled out, so that the addon builds against kernel headers older than the running kernel.
constexpr long kSysOpenat2 = 437;
constexpr uint64_t kResolveNoMagicLinks = 0x02;
constexpr unsigned kStatxUniqueMountId = 0x4000;
constexpr size_t kStatxMountIdWord = 18;
constexpr unsigned long kConfigfsMagic = 0x62656570;

// O_PATH runs no driver and waits for no FIFO writer. Magic links are refused because
// /proc/self/fd/N would name the daemon's descriptor and not the client's.
int openPathOnly(const std::string& path) {
  const uint64_t how[3] = {O_PATH | O_CLOEXEC, 0, kResolveNoMagicLinks};
  const int fd = static_cast<int>(syscall(kSysOpenat2, AT_FDCWD, path.c_str(), how, sizeof how));
  if (fd >= 0 || (errno != ENOSYS && errno != EPERM)) return fd;
  // Without openat2 a magic link cannot be told apart, which only the daemon's own user may risk.
  const auto actingAs = static_cast<uid_t>(setfsuid(static_cast<uid_t>(-1)));
  return actingAs == geteuid() ? open(path.c_str(), O_PATH | O_CLOEXEC) : -1;
}

bool isStored(const struct statx& status) { return status.stx_blocks != 0 || status.stx_dev_major != 0; }

// Reading a kernel interface file caches nothing and can act on hardware.
bool isKernelInterface(int fd, const struct statx& status) {
  struct statfs fileSystem;
  if (isStored(status) || fstatfs(fd, &fileSystem) != 0) return false;
  for (const unsigned long magic : std::initializer_list<unsigned long>{
           PROC_SUPER_MAGIC, SYSFS_MAGIC, DEBUGFS_MAGIC, TRACEFS_MAGIC, SECURITYFS_MAGIC, CGROUP_SUPER_MAGIC,
           CGROUP2_SUPER_MAGIC, EFIVARFS_MAGIC, kConfigfsMagic}) {
    if (static_cast<uint32_t>(fileSystem.f_type) == magic) return true;
  }
  return false;
}

int openForReading(int directory, const char* name, int extraFlags) {
  // O_NONBLOCK: do not wait for a lease to break.
  const int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY | extraFlags;
  const int fd = openat(directory, name, flags | O_NOATIME);
  return fd < 0 && errno == EPERM ? openat(directory, name, flags) : fd;
}

int measureDevice(File& file) {
  return !file.isDevice() || ioctl(file.fd(), BLKGETSIZE64, &file.status.stx_size) == 0 ? 0 : errno;
}

int openChecked(const std::string& path, Kinds kinds, File& file) {
  const Descriptor pathOnly(openPathOnly(path));
  if (pathOnly.get() < 0) return errno;
  if (const int error = readStatus(pathOnly.get(), "", file.status)) return error;
  const bool stored = S_ISREG(file.status.stx_mode) && !isKernelInterface(pathOnly.get(), file.status);
  if (!stored && !(file.isDevice() && kinds == Kinds::FilesAndDevices)) return ENOTSUP;
  // This opens the very inode that was examined, whatever its path names by now.
  static const int descriptors = open("/proc/self/fd", O_PATH | O_DIRECTORY | O_CLOEXEC);
  const int fd = openForReading(descriptors, std::to_string(pathOnly.get()).c_str(), 0);
  if (fd < 0) return errno;
  file.descriptor = Descriptor(fd);
  return measureDevice(file);
}

}  // namespace

double hash53(std::initializer_list<uint64_t> words) {
  uint64_t hash = 0;
  for (const uint64_t word : words) {
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    hash = (hash ^ (hash >> 29)) * 0xbf58476d1ce4e5b9;
    hash ^= hash >> 32;
  }
  return static_cast<double>(hash >> 11);
}

int readStatus(int directory, const char* path, struct statx& status, int flags) {
  constexpr unsigned wanted = STATX_BASIC_STATS | STATX_BTIME | kStatxUniqueMountId;
  return statx(directory, path, AT_EMPTY_PATH | flags, wanted, &status) == 0 ? 0 : errno;
}

double identityOf(const struct statx& status) {
  return hash53({status.stx_dev_major, status.stx_dev_minor, status.stx_ino,
                 static_cast<uint64_t>(status.stx_btime.tv_sec), status.stx_btime.tv_nsec});
}

File File::open(const std::string& path, Kinds kinds) {
  File file;
  file.error = openChecked(path, kinds, file);
  return file;
}

// A plain file takes two calls here, not four. Should its name change hands between them, the
// kernel still checks the user's rights, no link is followed, and a FIFO does not block.
File Opener::open(const std::string& path, Kinds kinds) {
  const size_t split = path.rfind('/') + 1;
  if (std::string_view(path).substr(0, split) != folder_) {
    folder_.assign(path, 0, split);
    directory_ = Descriptor(openPathOnly(folder_));
  }
  const char* const name = path.c_str() + split;
  File file;
  const bool plain = directory_.get() >= 0 &&
                     readStatus(directory_.get(), name, file.status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT) == 0 &&
                     S_ISREG(file.status.stx_mode) && isStored(file.status);
  if (!plain) return File::open(path, kinds);
  const int fd = openForReading(directory_.get(), name, O_NOFOLLOW);
  if (fd < 0) return File::failed(errno);
  file.descriptor = Descriptor(fd);
  return file;
}

int warmDirectory(const std::string& path) {
  constexpr size_t kMaxListed = 65536;
  constexpr size_t kMaxLookedUp = 512;
  const Descriptor pathOnly(openPathOnly(path));
  const int fd = pathOnly.get() < 0 ? -1 : openForReading(pathOnly.get(), ".", O_DIRECTORY);
  DIR* const stream = fd < 0 ? nullptr : fdopendir(fd);
  if (stream == nullptr) {
    const Descriptor unused(fd);
    return errno;
  }
  // Neighbouring inodes come from the device together, so one lookup serves for them all.
  constexpr ino_t kInodesPerBlock = 16;
  std::unordered_set<ino_t> inodeBlocks;
  size_t entries = 0;
  for (const dirent* entry; entries < kMaxListed && (entry = readdir(stream)) != nullptr; entries++) {
    struct statx status;
    const bool isNewBlock = inodeBlocks.size() < kMaxLookedUp && inodeBlocks.insert(entry->d_ino / kInodesPerBlock).second;
    if (isNewBlock) readStatus(fd, entry->d_name, status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT);
  }
  closedir(stream);
  return 0;
}

File File::reopen(const std::string& path, double identity, Kinds kinds) {
  File file = open(path, kinds);
  if (file.error == 0 && identityOf(file.status) != identity) file.error = ESTALE;
  return file;
}

double File::version() const {
  uint64_t mountId;
  __builtin_memcpy(&mountId, reinterpret_cast<const char*>(&status) + kStatxMountIdWord * 8, sizeof mountId);
  return hash53({mountId, status.stx_size, static_cast<uint64_t>(status.stx_mtime.tv_sec), status.stx_mtime.tv_nsec});
}

double File::revision() const {
  return hash53({static_cast<uint64_t>(identityOf(status)), status.stx_size,
                 static_cast<uint64_t>(status.stx_mtime.tv_sec), status.stx_mtime.tv_nsec});
}

dev_t File::deviceNumber() const {
  return isDevice() ? makedev(status.stx_rdev_major, status.stx_rdev_minor)
                    : makedev(status.stx_dev_major, status.stx_dev_minor);
}

void File::refresh() {
  error = readStatus(fd(), "", status, AT_STATX_FORCE_SYNC);
  if (error == 0) error = S_ISREG(status.stx_mode) || isDevice() ? measureDevice(*this) : ENOTSUP;
}

void File::setDirect(bool direct) const {
  const int flags = fcntl(fd(), F_GETFL) & ~(O_DIRECT | O_NONBLOCK);
  if (direct && fcntl(fd(), F_SETFL, flags | O_DIRECT) == 0) return;
  fcntl(fd(), F_SETFL, flags);
  posix_fadvise(fd(), 0, 0, POSIX_FADV_RANDOM);
}
