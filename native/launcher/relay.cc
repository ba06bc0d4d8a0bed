// The relay is a process of its own that depends on neither Node nor the daemon, because the command would take its
// death for the end of the input.
//
// It holds a ring of bytes with a position for each reader. Input stops while the ring is full, so the prefetcher is
// at most one ring ahead of the command. A prefetcher that falls a whole ring behind is dropped, not waited for.
#include "relay.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>

#include "process.h"

namespace {

// About 250,000 paths, which is three times the daemon's window.
constexpr size_t kRingBytes = 16 << 20;

char ring[kRingBytes];

struct Output {
  int fd;
  uint64_t sent = 0;

  bool isOpen() const { return fd >= 0; }

  void end() {
    close(fd);
    fd = -1;
  }

  // With no events asked for, poll still tells when the last reader has gone.
  pollfd interest(uint64_t received) const { return {fd, static_cast<short>(sent < received ? POLLOUT : 0), 0}; }

  void proceed(short events, uint64_t received) {
    if (events & POLLERR) return end();
    if (!(events & POLLOUT)) return;
    const size_t at = sent % kRingBytes;
    const ssize_t written = write(fd, ring + at, std::min<uint64_t>(received - sent, kRingBytes - at));
    if (written > 0) sent += written;
  }
};

void relay(Output command, Output list) {
  uint64_t received = 0;
  for (bool hasEnded = false;;) {
    if (hasEnded && command.sent == received) command.end();
    if (hasEnded && list.sent == received) list.end();
    if (command.isOpen() && command.sent == received && received - list.sent >= kRingBytes) list.end();
    if (!command.isOpen() && !list.isOpen()) return;

    const uint64_t oldest = std::min(command.isOpen() ? command.sent : received, list.isOpen() ? list.sent : received);
    const size_t at = received % kRingBytes;
    const size_t room = std::min<uint64_t>(kRingBytes - (received - oldest), kRingBytes - at);
    const int input = hasEnded || room == 0 ? -1 : STDIN_FILENO;
    pollfd events[] = {{input, POLLIN, 0}, command.interest(received), list.interest(received)};
    if (poll(events, 3, -1) < 0) continue;
    command.proceed(events[1].revents, received);
    list.proceed(events[2].revents, received);
    if (events[0].revents == 0 || (!command.isOpen() && !list.isOpen())) continue;
    const ssize_t length = read(STDIN_FILENO, ring + at, room);
    if (length > 0)
      received += length;
    else
      hasEnded = length == 0 || errno != EAGAIN;
    if (hasEnded) close(STDIN_FILENO);
  }
}

}  // namespace

int startRelay() {
  Pipe command, list;
  if (fcntl(STDIN_FILENO, F_GETFD) < 0 || !command.open() || !list.open()) return -1;
  const Side side = detach();
  if (side == Side::kFailed) return -1;
  if (side == Side::kDetached) {
    closeAllBut({STDIN_FILENO, command.writer, list.writer});
    leaveDirectory();
    for (const int fd : {command.writer, list.writer}) fcntl(fd, F_SETFL, O_NONBLOCK);
    relay({command.writer}, {list.writer});
    _exit(0);
  }
  dup2(command.reader, STDIN_FILENO);
  for (const int fd : {command.reader, command.writer, list.writer}) close(fd);
  return list.reader;
}
