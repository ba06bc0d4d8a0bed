// The detached process that has the command's files prefetched for as long as the command runs.
#pragma once

#include "options.h"

struct Job {
  const Options& options;
  // For a run without a list.
  const char* executable = nullptr;
  // Descriptors, or -1: the list if it is open already, the connection, and a pipe to hold until all is saved.
  int list = -1;
  int daemon = -1;
  int finished = -1;
};

// Never waits for a FIFO's writer. Returns -1 with errno set if that fails.
int openList(const char* path);

// The caller must go on to become the command. Waits up to `waitMs` for the list to be open, or the observer ready.
void startCompanion(const Job& job, int waitMs);
