#include "binding/heir.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "read/reader.h"

namespace {

constexpr long kSysCloseRange = 436;

// It runs beside our threads with none of its own set up, so it makes raw system calls only. `alive` is the reading end
// of a pipe, which ends when the last of those threads has let go of the address space.
__attribute__((no_sanitize("address", "undefined"))) int outlive(void* alive) {
  char byte;
  if (syscall(SYS_chdir, "/") == 0 && syscall(SYS_dup3, *static_cast<int*>(alive), 0, 0) == 0 &&
      syscall(kSysCloseRange, 1, ~0U, 0) == 0) {
    syscall(SYS_read, 0, &byte, 1);
  }
  return 0;
}

}  // namespace

void leaveHeir() {
#ifdef __SANITIZE_THREAD__
  // Its runtime takes every clone for a fork.
  return;
#endif
  alignas(16) static char stack[16384];
  int alive[2], ready[2];
  if (!Reader::hasContexts() || pipe2(alive, O_CLOEXEC) != 0 || pipe2(ready, O_CLOEXEC) != 0) return;
  // The heir must not run our handlers.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  clone(outlive, stack + sizeof stack, CLONE_VM | SIGCHLD, alive);
  // Until it has closed what it inherited, it would keep our output open and our working directory's mount busy.
  close(ready[1]);
  char byte;
  syscall(SYS_read, ready[0], &byte, 1);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  close(ready[0]);
  close(alive[0]);
}
