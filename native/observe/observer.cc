#include "observe/observer.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include <cerrno>
#include <thread>

namespace {

// Between two drains. Waking for each event slowed a cached workload by 40%, and this by about 8%.
constexpr int kPauseMs = 2;
constexpr long kSysPidfdOpen = 434;
// Each takes a descriptor. The run of a further process ends when it has been idle.
constexpr size_t kMaxTracked = 1024;

}  // namespace

int Observer::start(bool useFanotify, std::vector<std::string> roots, Post post) {
  useFanotify_ = useFanotify;
  post_ = std::move(post);
  fanotify_.setRoots(std::move(roots));
  if (const int error = useFanotify ? fanotify_.open() : inotify_.open()) return error;
  opens_ = Descriptor(epoll_create1(EPOLL_CLOEXEC));
  urgent_ = Descriptor(epoll_create1(EPOLL_CLOEXEC));
  mounts_ = Descriptor(open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC));
  stopSignal_ = Descriptor(eventfd(0, EFD_CLOEXEC));
  if (opens_.get() < 0 || urgent_.get() < 0 || mounts_.get() < 0 || stopSignal_.get() < 0) return errno;
  for (const int fd : useFanotify ? fanotify_.descriptors() : std::vector{inotify_.descriptor()}) {
    listen(opens_.get(), fd);
  }
  listen(urgent_.get(), stopSignal_.get());
  std::thread([self = shared_from_this()] { self->run(); }).detach();
  return 0;
}

void Observer::listen(int epoll, int fd, pid_t pid) {
  epoll_event event{EPOLLIN, {}};
  event.data.u32 = static_cast<uint32_t>(pid);
  epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
}

int Observer::watch(const std::string& path) {
  const std::lock_guard lock(mutex_);
  return useFanotify_ ? fanotify_.mark(path) : inotify_.watch(path);
}

int Observer::track(pid_t pid) {
  const std::lock_guard lock(mutex_);
  release(pid);
  if (tracked_.size() >= kMaxTracked) return EMFILE;
  const int fd = static_cast<int>(syscall(kSysPidfdOpen, pid, 0));
  if (fd < 0) return errno;
  tracked_[pid] = Descriptor(fd);
  listen(urgent_.get(), fd, pid);
  return 0;
}

void Observer::untrack(pid_t pid) {
  const std::lock_guard lock(mutex_);
  release(pid);
}

void Observer::release(pid_t pid) {
  const auto process = tracked_.extract(pid);
  // Closing is not enough while a child that has not yet called exec shares the descriptor.
  if (process) epoll_ctl(urgent_.get(), EPOLL_CTL_DEL, process.mapped().get(), nullptr);
}

size_t Observer::watchedFolders() {
  const std::lock_guard lock(mutex_);
  return inotify_.watches();
}

void Observer::mute(bool muted) {
  const std::lock_guard lock(mutex_);
  fanotify_.mute(muted);
}

void Observer::flush() {
  const std::lock_guard lock(mutex_);
  if (stopped_) return;
  // Exits are collected first and reported last, so that none overtakes its process's opens.
  epoll_event exits[64];
  const int exited = epoll_wait(urgent_.get(), exits, std::size(exits), 0);
  FileEvents seen;
  if (std::exchange(lost_, false)) seen.add(FileEventKind::Overflow, 0);
  useFanotify_ ? fanotify_.drain(seen) : inotify_.drain(seen);
  if (seen.irrelevant > 0) seen.add(FileEventKind::Irrelevant, static_cast<long>(seen.irrelevant));
  for (int index = 0; index < exited; index++) {
    const auto pid = static_cast<pid_t>(exits[index].data.u32);
    if (pid == 0) continue;
    release(pid);
    seen.add(FileEventKind::Exit, pid);
  }
  if (!seen.reply.numbers.empty()) lost_ = !post_(std::move(seen.reply));
}

void Observer::stop() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  eventfd_write(stopSignal_.get(), 1);
}

void Observer::run() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
  pthread_setname_np(pthread_self(), "prefetchd-opens");
  // The mount table is polled directly: it reports a change to one poll only, and epoll makes two.
  pollfd sources[] = {{mounts_.get(), POLLPRI, 0}, {urgent_.get(), POLLIN, 0}, {opens_.get(), POLLIN, 0}};
  for (bool pausing = false;;) {
    const int ready = pausing ? poll(sources, 2, kPauseMs) : poll(sources, 3, -1);
    if (ready > 0) flush();
    pausing = ready > 0;
    const std::lock_guard lock(mutex_);
    if (stopped_) return;
    if (ready <= 0 || sources[0].revents == 0) continue;
    FileEvents seen;
    seen.add(FileEventKind::Mounts, 0);
    post_(std::move(seen.reply));
  }
}
