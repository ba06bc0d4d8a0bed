// A stand-in for NFS: a read-only view of a folder in which each lookup, open and read takes a round trip of 1 ms.
// As under NFS, names and attributes are cached for a minute, file data stays cached from one open to the next,
// and lookups in one folder run in parallel. libfuse 3.14 cannot ask for the last, so this speaks to /dev/fuse itself.
//
// usage: network-fs FOLDER MOUNTPOINT     It returns once mounted, and its server ends at the unmount.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum { THREADS = 128, ROUND_TRIP_US = 1000, CACHE_SECONDS = 60, MAX_READ_BYTES = 1 << 20, PAGE_BYTES = 4096 };

static int channel;
// The benchmark reads this count through statfs, as the number of blocks.
static _Atomic uint64_t pages_read;

// A node's number is the address of its path, which is kept for good so that a path always has the same number.
static uint64_t node_of(const char* path) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static void* paths;
  char* const copy = strdup(path);
  pthread_mutex_lock(&mutex);
  char* const kept = *(char**)tsearch(copy, &paths, (int (*)(const void*, const void*))strcmp);
  pthread_mutex_unlock(&mutex);
  if (kept != copy) free(copy);
  return (uintptr_t)kept;
}

static const char* path_of(uint64_t node) { return node == FUSE_ROOT_ID ? "." : (const char*)(uintptr_t)node; }

static int describe(const char* path, struct fuse_attr* out) {
  struct stat s;
  if (lstat(path, &s) != 0) return -errno;
  *out = (struct fuse_attr){.ino = s.st_ino,
                            .size = s.st_size,
                            .blocks = s.st_blocks,
                            .atime = s.st_atime,
                            .mtime = s.st_mtime,
                            .ctime = s.st_ctime,
                            .mode = s.st_mode,
                            .nlink = s.st_nlink,
                            .uid = s.st_uid,
                            .gid = s.st_gid,
                            .blksize = PAGE_BYTES};
  return 0;
}

// Each handler fills `out`, and returns its length or a negative error number.

static ssize_t start(const struct fuse_init_in* in, struct fuse_init_out* out) {
  *out = (struct fuse_init_out){.major = FUSE_KERNEL_VERSION,
                                .minor = FUSE_KERNEL_MINOR_VERSION,
                                .max_readahead = in->max_readahead,
                                .flags = FUSE_ASYNC_READ | FUSE_ASYNC_DIO | FUSE_PARALLEL_DIROPS | FUSE_MAX_PAGES,
                                .max_background = 4096,
                                .congestion_threshold = 4096,
                                .max_write = PAGE_BYTES,
                                .max_pages = MAX_READ_BYTES / PAGE_BYTES};
  return sizeof *out;
}

static ssize_t look_up(const char* folder, const char* name, struct fuse_entry_out* out) {
  char path[PATH_MAX];
  if (snprintf(path, sizeof path, "%s/%s", folder, name) >= PATH_MAX) return -ENAMETOOLONG;
  // Node 0 says that there is no such name, and lets the kernel cache that too.
  *out = (struct fuse_entry_out){.entry_valid = CACHE_SECONDS, .attr_valid = CACHE_SECONDS};
  if (describe(path, &out->attr) == 0) out->nodeid = node_of(path);
  return sizeof *out;
}

static ssize_t get_attributes(const char* path, struct fuse_attr_out* out) {
  *out = (struct fuse_attr_out){.attr_valid = CACHE_SECONDS};
  const int error = describe(path, &out->attr);
  return error != 0 ? error : (ssize_t)sizeof *out;
}

static ssize_t read_file(const char* path, const struct fuse_read_in* in, char* out) {
  const int file = open(path, O_RDONLY);
  if (file < 0) return -errno;
  const ssize_t length = pread(file, out, in->size, in->offset);
  close(file);
  if (length < 0) return -EIO;
  pages_read += (length + PAGE_BYTES - 1) / PAGE_BYTES;
  return length;
}

static ssize_t read_folder(const char* path, const struct fuse_read_in* in, char* out) {
  DIR* const folder = opendir(path);
  if (folder == NULL) return -errno;
  seekdir(folder, in->offset);
  size_t length = 0;
  for (const struct dirent* entry; (entry = readdir(folder)) != NULL;) {
    const struct fuse_dirent head = {entry->d_ino, entry->d_off, strlen(entry->d_name), entry->d_type};
    if (length + FUSE_DIRENT_SIZE(&head) > in->size) break;
    memcpy(mempcpy(out + length, &head, FUSE_NAME_OFFSET), entry->d_name, head.namelen);
    length += FUSE_DIRENT_SIZE(&head);
  }
  closedir(folder);
  return length;
}

static ssize_t answer(const struct fuse_in_header* request, void* out) {
  const void* const in = request + 1;
  const char* const path = path_of(request->nodeid);
  switch (request->opcode) {
    case FUSE_INIT:
      return start(in, out);
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
      return 0;
    case FUSE_STATFS:
      *(struct fuse_kstatfs*)out =
          (struct fuse_kstatfs){.blocks = pages_read, .bsize = PAGE_BYTES, .namelen = NAME_MAX};
      return sizeof(struct fuse_statfs_out);
    case FUSE_LOOKUP:
      usleep(ROUND_TRIP_US);
      return look_up(path, in, out);
    case FUSE_GETATTR:
      usleep(ROUND_TRIP_US);
      return get_attributes(path, out);
    case FUSE_READ:
      usleep(ROUND_TRIP_US);
      return read_file(path, in, out);
    case FUSE_READDIR:
      usleep(ROUND_TRIP_US);
      return read_folder(path, in, out);
    case FUSE_READLINK:
      usleep(ROUND_TRIP_US);
      return readlink(path, out, PATH_MAX - 1);
    case FUSE_OPEN:
    case FUSE_OPENDIR:
      usleep(ROUND_TRIP_US);
      *(struct fuse_open_out*)out = (struct fuse_open_out){.open_flags = FOPEN_KEEP_CACHE | FOPEN_CACHE_DIR};
      return sizeof(struct fuse_open_out);
    default:
      return -ENOSYS;
  }
}

static void* serve(void* unused) {
  struct fuse_in_header* const request = malloc(2 * FUSE_MIN_READ_BUFFER);
  void* const out = malloc(MAX_READ_BYTES);
  for (;;) {
    if (read(channel, request, 2 * FUSE_MIN_READ_BUFFER) < 0) {
      if (errno == EINTR || errno == ENOENT) continue;
      _exit(0);
    }
    if (request->opcode == FUSE_FORGET || request->opcode == FUSE_BATCH_FORGET) continue;
    const ssize_t result = answer(request, out);
    const size_t length = result < 0 ? 0 : result;
    struct fuse_out_header head = {sizeof head + length, result < 0 ? result : 0, request->unique};
    // This fails only if the request was abandoned.
    if (writev(channel, (struct iovec[]){{&head, sizeof head}, {out, length}}, 2) < 0) continue;
  }
  return unused;
}

int main(int argc, char** argv) {
  if (argc != 3) {
    fprintf(stderr, "usage: %s FOLDER MOUNTPOINT\n", argv[0]);
    return 2;
  }
  channel = open("/dev/fuse", O_RDWR);
  char options[128];
  snprintf(options, sizeof options, "fd=%d,rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions",
           channel);
  const unsigned long flags = MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOATIME;
  if (channel < 0 || mount("network", argv[2], "fuse", flags, options) != 0 || chdir(argv[1]) != 0 ||
      daemon(1, 0) != 0) {
    perror(argv[0]);
    return 1;
  }
  pthread_t thread;
  for (int count = 1; count < THREADS; count++) pthread_create(&thread, NULL, serve, NULL);
  serve(NULL);
}
