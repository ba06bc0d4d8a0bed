// The words and variables of a `run`. src/cli/run/command.ts and src/daemon/settings.ts define them, and word every
// error.
#pragma once

#include <cstddef>

// How many of a command's words can matter to what is learned, as in src/protocol/limits.ts.
constexpr size_t kCommandWords = 64;

struct Options {
  // Both end with a null pointer.
  char** flags = nullptr;
  char** command = nullptr;
  const char* list = nullptr;
  bool listIsStdin = false;
  bool nulSeparated = false;
  const char* socket = nullptr;
  const char* stateDir = nullptr;
  // False if some setting has a value that only Node can judge.
  bool isSurelyValid = true;
};

// `words` are those after "run". Returns false for a call that asks for help or is malformed.
bool parseOptions(char** words, Options& options);
