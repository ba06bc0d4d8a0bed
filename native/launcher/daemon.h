// The launcher's side of docs/protocol.md.
#pragma once

#include "options.h"

// A connection to the first socket that has a listener, or -1. The daemon takes the caller's pid for the client's.
int connectToDaemon(const Options& options);

enum class Watching {
  kNothing,
  // A daemon from before `inPlace` ignores the client's own opens.
  kDescendants,
  kCommand,
};

// Tells the daemon which command this process is about to become.
Watching announceRun(int daemon, const char* executable, char* const* words);

enum class Sent {
  kWhole,
  kInPart,
  // None of the list has been consumed.
  kUnknownRequest,
};

Sent sendList(int daemon, int list, const Options& options, const char* directory);

// Waits until the daemon has looked the list's entries up, and prints its warning.
void warnOfUnusableEntries(int daemon);

void warnOfUnreadableList(const Options& options, int error);
