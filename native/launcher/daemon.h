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

// Sends the whole list and prints the daemon's warnings. Returns false, with none of the list consumed, if the daemon
// does not know the request.
bool sendList(int daemon, int list, const Options& options, const char* directory);

void warnOfUnreadableList(const Options& options, int error);
