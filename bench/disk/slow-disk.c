// Serves one image file over FUSE and sleeps in every read, so that a loop device on top of it
// is a real block device with a known latency that serves many requests at once.
//
// usage: slow-disk IMAGE LATENCY_US MOUNTPOINT     (the image appears as MOUNTPOINT/disk)
// After SIGUSR1 it serves four reads at once, in order of arrival, until SIGUSR2.
#define FUSE_USE_VERSION 312
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { NARROW_CHANNELS = 4 };

static int image;
static useconds_t latency_us;

static volatile sig_atomic_t is_narrow;

static void set_width(int signal) { is_narrow = signal == SIGUSR1; }

// Books the next channel, and returns how long it is until that is free.
static useconds_t queue_us(void) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static long long free_at_us[NARROW_CHANNELS];
  static unsigned next;
  struct timespec now;
  pthread_mutex_lock(&mutex);
  clock_gettime(CLOCK_MONOTONIC, &now);
  const long long now_us = now.tv_sec * 1000000LL + now.tv_nsec / 1000;
  long long *const channel = &free_at_us[next++ % NARROW_CHANNELS];
  const long long wait_us = *channel > now_us ? *channel - now_us : 0;
  *channel = now_us + wait_us + latency_us;
  pthread_mutex_unlock(&mutex);
  return (useconds_t)wait_us;
}

static void *disk_init(struct fuse_conn_info *connection, struct fuse_config *config) {
  connection->max_background = 128;
  connection->congestion_threshold = 128;
  config->direct_io = 1;
  return NULL;
}

static int disk_getattr(const char *path, struct stat *out, struct fuse_file_info *file) {
  (void)file;
  if (strcmp(path, "/disk") == 0) return fstat(image, out) == 0 ? 0 : -errno;
  if (strcmp(path, "/") != 0) return -ENOENT;
  *out = (struct stat){.st_mode = S_IFDIR | 0755, .st_nlink = 2};
  return 0;
}

static int disk_read(const char *path, char *out, size_t size, off_t at, struct fuse_file_info *file) {
  (void)path, (void)file;
  usleep(latency_us + (is_narrow ? queue_us() : 0));
  ssize_t done = pread(image, out, size, at);
  return done < 0 ? -errno : (int)done;
}

static int disk_write(const char *path, const char *in, size_t size, off_t at, struct fuse_file_info *file) {
  (void)path, (void)file;
  ssize_t done = pwrite(image, in, size, at);
  return done < 0 ? -errno : (int)done;
}

int main(int argc, char **argv) {
  if (argc != 4) {
    fprintf(stderr, "usage: %s IMAGE LATENCY_US MOUNTPOINT\n", argv[0]);
    return 2;
  }
  image = open(argv[1], O_RDWR);
  if (image < 0) {
    perror(argv[1]);
    return 1;
  }
  latency_us = (useconds_t)atoi(argv[2]);
  signal(SIGUSR1, set_width);
  signal(SIGUSR2, set_width);
  static const struct fuse_operations operations = {
      .init = disk_init, .getattr = disk_getattr, .read = disk_read, .write = disk_write};
  char *arguments[] = {argv[0], "-f", "-o", "max_threads=64,max_idle_threads=64", argv[3]};
  return fuse_main(5, arguments, &operations, NULL);
}
