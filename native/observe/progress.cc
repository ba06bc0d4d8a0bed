// What an unprivileged process can see of another's reading.
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/inotify.h>

#include <cstdlib>
#include <cstring>
#include <string_view>

#include "binding/operations.h"
#include "fs/file.h"
#include "fs/paths.h"
#include "read/stopwatch.h"

namespace {

// These bound the time that one sample takes.
constexpr size_t kMaxProcesses = 256;
constexpr size_t kMaxFiles = 4096;

std::vector<std::string> listNumbered(const std::string& directory) {
  std::vector<std::string> names;
  DIR* const stream = opendir(directory.c_str());
  if (stream == nullptr) return names;
  for (const dirent* entry; names.size() < kMaxFiles && (entry = readdir(stream)) != nullptr;) {
    if (entry->d_name[0] != '.') names.emplace_back(entry->d_name);
  }
  closedir(stream);
  return names;
}

void addChildren(const std::string& process, std::vector<std::string>& processes) {
  for (const std::string& thread : listNumbered(process + "/task")) {
    const std::string children = readText(process + "/task/" + thread + "/children");
    char* end = nullptr;
    for (const char* at = children.c_str(); processes.size() < kMaxProcesses; at = end) {
      const long child = strtol(at, &end, 10);
      if (end == at) break;
      processes.push_back("/proc/" + std::to_string(child));
    }
  }
}

void addFile(std::string_view path, double identity, double offset, Reply& reply) {
  if (reply.numbers.size() >= kWidth<SampledFile> * kMaxFiles) return;
  reply.text.append(path).push_back('\0');
  reply.add(SampledFile{identity, offset});
}

void addDescriptors(const std::string& process, Reply& reply) {
  for (const std::string& fd : listNumbered(process + "/fd")) {
    const std::string link = process + "/fd/" + fd;
    char path[PATH_MAX];
    const ssize_t length = readlink(link.c_str(), path, sizeof path);
    struct statx status;
    if (length <= 0 || path[0] != '/' || readStatus(AT_FDCWD, link.c_str(), status) != 0) continue;
    if (!S_ISREG(status.stx_mode)) continue;
    const std::string info = readText(process + "/fdinfo/" + fd);
    const double offset = info.rfind("pos:", 0) == 0 ? strtod(info.c_str() + strlen("pos:"), nullptr) : 0;
    addFile({path, static_cast<size_t>(length)}, identityOf(status), offset, reply);
  }
}

void addMappings(const std::string& process, Reply& reply) {
  const std::string maps = readText(process + "/maps");
  std::string_view previous;
  for (size_t start, end = 0; (start = maps.find('/', end)) != std::string::npos;) {
    end = maps.find('\n', start);
    const std::string_view path = std::string_view(maps).substr(start, end - start);
    if (path != previous) addFile(path, 0, 0, reply);
    previous = path;
  }
}

}  // namespace

Reply sample(const Task& task) {
  Reply reply;
  if (actAs(task.credentials) != 0) return reply;
  std::vector processes{"/proc/" + std::to_string(static_cast<pid_t>(task.options<SampleOptions>().pid))};
  for (size_t index = 0; index < processes.size(); index++) {
    const std::string process = processes[index];
    addDescriptors(process, reply);
    addMappings(process, reply);
    addChildren(process, processes);
  }
  return reply;
}

Reply countIo(const Task& task) {
  Reply reply;
  if (actAs(task.credentials) != 0) return reply;
  const auto options = task.options<CountIoOptions>();
  const std::string path = "/proc/" + std::to_string(static_cast<pid_t>(options.pid)) + "/io";
  const Stopwatch sinceStart;
  double changedAtMs = 0;
  for (std::string text; !(text = readText(path)).empty(); usleep(static_cast<useconds_t>(1000 * options.everyMs))) {
    const double nowMs = sinceStart.microseconds() / 1000;
    if (text != reply.text) changedAtMs = nowMs;
    reply.text = text;
    if (nowMs >= options.mostMs || nowMs - changedAtMs >= options.quietMs) break;
  }
  return reply;
}

// Closing an inotify descriptor waits for a kernel grace period, so it too is pool work.
Reply unwatch(const Task& task) {
  const auto watcher = static_cast<int>(task.options<UnwatchOptions>().watcher);
  for (const double watch : task.rowTable) inotify_rm_watch(watcher, static_cast<int>(watch));
  if (task.rowTable.empty()) close(watcher);
  return {};
}
