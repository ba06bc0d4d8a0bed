// The `prefetchd` that users call. Every command but `run` goes straight to Node. For `run` this process becomes the
// user's command, as `env` does, because Node can start a child neither faithfully nor quickly.
//
//   launcher ── connects to the daemon, then execs ──► the command, with the same pid
//      ├─ companion   detached; holds the connection until the command ends, and sends the list over it
//      │     └─ Node  only if no daemon serves this run: src/cli/run/companion.ts
//      └─ relay       detached; only if the list comes from a stdin that cannot be read twice
//
//   options     the words and variables of a `run`      daemon     the socket and its requests
//   command     finding and becoming the command        node       the ways in which Node is started
//   companion   see above                               process    detaching, descriptors, staying as a parent
//   relay       see above                               text       warnings and JSON
//   handover    an addon, by which Node becomes the launcher
//
// It uses the C library alone, since loading the C++ one would double its start-up. Its processes are short-lived or
// allocate once, so strings are not freed.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "command.h"
#include "companion.h"
#include "daemon.h"
#include "node.h"
#include "options.h"
#include "process.h"
#include "relay.h"
#include "text.h"
#include "tuning.h"

namespace {

// A descriptor of stdin's file with an offset of its own, or -1.
int reopenStdin() {
  struct stat status;
  if (fstat(STDIN_FILENO, &status) != 0 || !S_ISREG(status.st_mode)) return -1;
  const int list = aboveStdio(open("/proc/self/fd/0", O_RDONLY | O_CLOEXEC));
  if (list >= 0) lseek(list, lseek(STDIN_FILENO, 0, SEEK_CUR), SEEK_SET);
  return list;
}

void prepareListedRun(const Options& options) {
  Job job{options};
  // These name our own descriptors, which the companion does not keep.
  if (options.listIsStdin || startsWith(options.list, "/dev/") || startsWith(options.list, "/proc/")) {
    job.list = options.listIsStdin ? reopenStdin() : openList(options.list);
    if (job.list < 0 && options.listIsStdin) job.list = startRelay();
    if (job.list < 0) return warnOfUnreadableList(options, errno);
  }
  job.daemon = connectToDaemon(options);
  startCompanion(job, kListWaitMs);
}

void prepareLearnedRun(const Options& options, const char* executable) {
  Job job{options, executable};
  // Given --state-dir and no --socket, the run uses the model in that directory and asks no daemon.
  if (options.stateDir == nullptr || options.socket != nullptr) job.daemon = connectToDaemon(options);
  const Watching watching = job.daemon < 0 ? Watching::kNothing : announceRun(job.daemon, executable, options.command);
  if (watching == Watching::kDescendants) return continueInChild(-1);
  if (watching == Watching::kCommand) return startCompanion(job, 0);
  close(job.daemon);
  job.daemon = -1;
  // When a container's first process ends the kernel kills the rest, so that one must wait until the model is saved.
  if (Pipe finished; getpid() == 1 && finished.open()) {
    job.finished = finished.writer;
    continueInChild(finished.reader, finished.writer);
  }
  startCompanion(job, kObserverWaitMs);
}

}  // namespace

int main(int count, char** words) {
  if (count == 0) return 2;
  if (strcmp(basename(words[0]), "vmtouch") == 0) {
    words[0] = const_cast<char*>("vmtouch");
    becomeNode(words);
  }
  // src/cli/run/handover.ts has checked the call, and names its own Node.
  const bool isChecked = count > 2 && strcmp(words[1], "--from-node") == 0;
  if (isChecked) useNode(words[2]);
  char** const call = words + (isChecked ? 3 : 1);

  Options options;
  if (call[0] == nullptr || strcmp(call[0], "run") != 0 || !parseOptions(call + 1, options)) becomeNode(call);
  if (!isChecked && !options.isSurelyValid && nodeRefuses(options.flags)) return 2;
  if (const char* const executable = findExecutable(options.command[0])) {
    if (options.list != nullptr)
      prepareListedRun(options);
    else
      prepareLearnedRun(options, executable);
  }
  becomeCommand(options.command);
}
