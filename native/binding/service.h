// What a service needs of the system and Node does not offer.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <cerrno>
#include <cstddef>
#include <string>

#include "fs/file.h"

// sd_notify(3): one datagram to a path, or after "@" to an abstract name. Returns 0 or an errno.
inline int notifyManager(const std::string& socketName, const std::string& message) {
  sockaddr_un address{AF_UNIX, {}};
  if (socketName.empty() || socketName.size() >= sizeof address.sun_path) return EINVAL;
  socketName.copy(address.sun_path, socketName.size());
  if (socketName[0] == '@') address.sun_path[0] = '\0';
  const Descriptor sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const auto length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + socketName.size());
  const auto* const to = reinterpret_cast<const sockaddr*>(&address);
  return sendto(sender.get(), message.data(), message.size(), MSG_NOSIGNAL, to, length) < 0 ? errno : 0;
}
