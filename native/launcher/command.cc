#include "command.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "text.h"

namespace {

bool exists(const char* path) { return access(path, F_OK) == 0; }

bool isExecutable(const char* path) {
  struct stat status;
  return access(path, X_OK) == 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

// The first of the places where execvp looks that passes `test`.
const char* search(const char* program, bool (*test)(const char* path)) {
  if (strchr(program, '/') != nullptr) return test(program) ? program : nullptr;
  const char* const folders = getenv("PATH");
  for (char* rest = strdup(folders != nullptr ? folders : "/bin:/usr/bin"); rest != nullptr;) {
    const char* const folder = strsep(&rest, ":");
    const char* const path = format("%s/%s", folder[0] == '\0' ? "." : folder, program);
    if (test(path)) return path;
  }
  return nullptr;
}

}  // namespace

const char* findExecutable(const char* program) {
  const char* const path = search(program, isExecutable);
  return path == nullptr ? nullptr : realpath(path, nullptr);
}

void becomeCommand(char* const* words) {
  execvp(words[0], words);
  const int error = errno;
  // One folder on PATH that we may not search turns "not found" into "permission denied".
  const bool isOffPath = error == EACCES && strchr(words[0], '/') == nullptr && search(words[0], exists) == nullptr;
  const bool isMissing = error == ENOENT || isOffPath;
  warn(format("cannot run %s: %s", words[0], isMissing ? "command not found" : causeOf(error)));
  _exit(isMissing ? 127 : 126);
}
