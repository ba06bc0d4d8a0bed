// The blind prefetcher: the least work that starts reading every file of a list. It has no budget, never asks what is
// cached or where the reader is, and waits for no read. Each thread takes 32 paths, opens them, starts their reads
// and closes them.
//
// usage: blind [-t THREADS] [-c nowait|willneed] [-k STEP_KIB] LIST
//
//   nowait    One io_submit with RWF_NOWAIT for a batch's small files. Where that is refused, as willneed.
//   willneed  POSIX_FADV_WILLNEED. Files over 128 KiB always get this, a step at a time.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BATCH = 32, SMALL_BYTES = 128 << 10, MAX_THREADS = 256 };

static char** paths;
static size_t path_count;
static _Atomic size_t next_path;
static _Atomic int uses_nowait = 1;
static off_t step_bytes = 1 << 20;
static aio_context_t context;

static void advise(int file, off_t size) {
  for (off_t at = 0; at < size; at += step_bytes) posix_fadvise(file, at, step_bytes, POSIX_FADV_WILLNEED);
}

static void start_batch(size_t first) {
  static char discarded[SMALL_BYTES];
  struct iocb reads[BATCH], *pointers[BATCH];
  long count = 0;
  for (size_t at = first; at < first + BATCH && at < path_count; at++) {
    const int file = open(paths[at], O_RDONLY);
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0) continue;
    if (uses_nowait && status.st_size <= SMALL_BYTES) {
      reads[count] = (struct iocb){.aio_lio_opcode = IOCB_CMD_PREAD,
                                   .aio_fildes = file,
                                   .aio_rw_flags = RWF_NOWAIT,
                                   .aio_buf = (size_t)discarded,
                                   .aio_nbytes = status.st_size};
      pointers[count] = &reads[count];
      count++;
    } else {
      advise(file, status.st_size);
      close(file);
    }
  }
  if (count == 0) return;
  const long started = syscall(SYS_io_submit, context, count, pointers);
  // A buffered read completes, or fails with EAGAIN, inside io_submit. Its event is collected only to make room.
  struct io_event events[BATCH];
  if (started > 0)
    syscall(SYS_io_getevents, context, 0, started, events, NULL);
  else
    uses_nowait = 0;
  for (long at = 0; at < count; at++) {
    if (at >= started) advise(reads[at].aio_fildes, reads[at].aio_nbytes);
    close(reads[at].aio_fildes);
  }
}

static void* work(void* unused) {
  for (size_t first; (first = (next_path += BATCH) - BATCH) < path_count;) start_batch(first);
  return unused;
}

static void read_list(FILE* list) {
  size_t capacity = 0, unused;
  for (char* line = NULL; getline(&line, &unused, list) > 0; line = NULL) {
    if (path_count == capacity) paths = realloc(paths, (capacity = 2 * capacity + 1024) * sizeof *paths);
    line[strcspn(line, "\n")] = '\0';
    paths[path_count++] = line;
  }
}

// Growing the descriptor table of a process that has threads waits for an RCU grace period, so it is grown first.
static void reserve_descriptors(rlim_t count) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  close(fcntl(STDERR_FILENO, F_DUPFD, count < limit.rlim_max ? count : limit.rlim_max - 1));
}

int main(int argc, char** argv) {
  int thread_count = 8, is_valid = 1;
  for (int flag; (flag = getopt(argc, argv, "t:c:k:")) != -1;) {
    if (flag == 't')
      thread_count = atoi(optarg);
    else if (flag == 'k')
      step_bytes = atol(optarg) << 10;
    else if (flag == 'c' && strcmp(optarg, "willneed") == 0)
      uses_nowait = 0;
    else if (flag != 'c' || strcmp(optarg, "nowait") != 0)
      is_valid = 0;
  }
  if (!is_valid || optind != argc - 1 || thread_count < 1 || thread_count > MAX_THREADS || step_bytes <= 0) {
    fprintf(stderr, "usage: %s [-t THREADS] [-c nowait|willneed] [-k STEP_KIB] LIST\n", argv[0]);
    return 2;
  }
  FILE* const list = fopen(argv[optind], "r");
  if (list == NULL) {
    perror(argv[optind]);
    return 1;
  }
  read_list(list);
  reserve_descriptors(thread_count * BATCH + 16);
  if (uses_nowait && syscall(SYS_io_setup, thread_count * BATCH, &context) != 0) uses_nowait = 0;
  pthread_t threads[MAX_THREADS];
  for (int at = 0; at < thread_count; at++) pthread_create(&threads[at], NULL, work, NULL);
  for (int at = 0; at < thread_count; at++) pthread_join(threads[at], NULL);
  // Tells whoever times it that every read has started. Exiting takes longer, as the kernel frees the AIO context.
  close(STDOUT_FILENO);
}
