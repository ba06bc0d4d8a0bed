#include "options.h"

#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <iterator>

#include "text.h"

namespace {

bool isAnything(const char*) { return true; }
bool isNotEmpty(const char* value) { return value[0] != '\0'; }
bool isSocketPath(const char* value) { return isNotEmpty(value) && strlen(value) < sizeof(sockaddr_un::sun_path); }

bool isDirectory(const char* value) {
  struct stat status;
  return stat(value, &status) == 0 && S_ISDIR(status.st_mode);
}

bool isOneOf(const char* value, std::initializer_list<const char*> choices) {
  for (const char* choice : choices) {
    if (strcmp(value, choice) == 0) return true;
  }
  return false;
}

bool isObserver(const char* value) { return isOneOf(value, {"auto", "fanotify", "inotify", "off"}); }
bool isLogLevel(const char* value) { return isOneOf(value, {"debug", "info", "warn", "error", "silent"}); }

// Such as 256M or 2GiB.
bool isPlainSize(const char* value) {
  const size_t digits = strspn(value, "0123456789");
  return digits > 0 && digits <= 6 && value[0] != '0' && isOneOf(value + digits, {"M", "G", "MiB", "GiB"});
}

struct Setting {
  const char* flag;
  const char* variable;
  // It may turn down a good value, which Node then checks. It must never pass a bad one.
  bool (*isSurelyValid)(const char* value);
  bool isList;
  const char* Options::*field;
};

constexpr Setting kSettings[] = {
    {"--files", nullptr, isAnything, false, &Options::list},
    {"--socket", "PREFETCHD_SOCKET", isSocketPath, false, &Options::socket},
    {"--state-dir", "PREFETCHD_STATE_DIR", isNotEmpty, false, &Options::stateDir},
    {"--cache-size", "PREFETCHD_CACHE_SIZE", isPlainSize, false, nullptr},
    {"--observer", "PREFETCHD_OBSERVER", isObserver, false, nullptr},
    {"--watch", "PREFETCHD_WATCH", isDirectory, true, nullptr},
    {"--include", "PREFETCHD_INCLUDE", isNotEmpty, true, nullptr},
    {"--exclude", "PREFETCHD_EXCLUDE", isNotEmpty, true, nullptr},
    {nullptr, "PREFETCHD_HINT_DIR", isNotEmpty, false, nullptr},
    {nullptr, "PREFETCHD_LOG_LEVEL", isLogLevel, false, nullptr},
};

// The setting that `word` names, alone or before an equals sign.
const Setting* findSetting(const char* word, const char* Setting::*spelling) {
  const size_t length = strcspn(word, "=");
  for (const Setting& setting : kSettings) {
    const char* const name = setting.*spelling;
    if (name != nullptr && strlen(name) == length && strncmp(name, word, length) == 0) return &setting;
  }
  return nullptr;
}

void take(const Setting& setting, const char* value, Options& options) {
  if (!setting.isSurelyValid(value)) options.isSurelyValid = false;
  if (setting.field != nullptr) options.*setting.field = value;
}

void readVariables(Options& options) {
  for (char** entry = environ; *entry != nullptr; entry++) {
    const char* const equals = startsWith(*entry, "PREFETCHD_") ? strchr(*entry, '=') : nullptr;
    if (equals == nullptr || equals[1] == '\0') continue;
    const Setting* const setting = findSetting(*entry, &Setting::variable);
    if (setting == nullptr)
      options.isSurelyValid = false;
    else if (!setting->isList)
      take(*setting, equals + 1, options);
    else
      for (char* rest = strdup(equals + 1); rest != nullptr;) take(*setting, strsep(&rest, ":"), options);
  }
}

}  // namespace

bool parseOptions(char** words, Options& options) {
  readVariables(options);
  bool isGiven[std::size(kSettings)] = {};
  char** at = words;
  for (; *at != nullptr && (*at)[0] == '-' && !isOneOf(*at, {"-", "--"}); at++) {
    if (isOneOf(*at, {"-0", "--null"})) {
      options.nulSeparated = true;
      continue;
    }
    const Setting* const setting = findSetting(*at, &Setting::flag);
    if (setting == nullptr || (isGiven[setting - kSettings] && !setting->isList)) return false;
    isGiven[setting - kSettings] = true;
    const char* const equals = strchr(*at, '=');
    if (equals == nullptr && (at[1] == nullptr || startsWith(at[1], "--"))) return false;
    take(*setting, equals != nullptr ? equals + 1 : *++at, options);
  }
  options.flags = static_cast<char**>(calloc(at - words + 1, sizeof *words));
  memcpy(options.flags, words, (at - words) * sizeof *words);
  options.command = *at != nullptr && strcmp(*at, "--") == 0 ? at + 1 : at;
  options.listIsStdin = options.list != nullptr && isOneOf(options.list, {"-", "-0"});
  if (options.listIsStdin && options.list[1] == '0') options.nulSeparated = true;
  return options.command[0] != nullptr && isNotEmpty(options.command[0]);
}
