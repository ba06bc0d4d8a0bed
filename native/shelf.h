// Files that `resolve` opened, kept for the fetch that usually follows within milliseconds: opening
// is half of what fetching a small file costs. A held descriptor blocks umount, so the
// shelf is emptied whenever the engine goes idle, and nothing stays on a busy one for long.
#pragma once

#include <optional>

#include "file.h"

// The first call grows the descriptor table to its full size, once: in a process with threads, each
// doubling makes every open wait for a kernel grace period.
size_t shelfCapacity();

// Closes the file instead if the shelf is full.
void shelve(uid_t owner, File file);

std::optional<File> unshelve(uid_t owner, double identity);

void emptyShelf();
