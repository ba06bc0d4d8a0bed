// What the observer reports: rows of kind and pid, each with a path. src/kernel/observer.ts has the same kinds.
#pragma once

#include <string_view>

#include "binding/task.h"

enum class FileEventKind {
  Open,
  Execute,
  // A directory was opened.
  List,
  Exit,
  NewFolder,
  Mounts,
  Overflow,
  // In place of the pid: how many events were outside the watched folders.
  Irrelevant,
  // A file or directory was made. It comes before the open that made it.
  Create,
};

struct FileEvents {
  Reply reply;
  size_t irrelevant = 0;

  void add(FileEventKind kind, long pid, std::string_view path = {}) {
    reply.add(recordOf<FileEvent>(static_cast<int>(kind), pid));
    reply.text.append(path).push_back('\0');
  }
};
