// The private store's memory: page-aligned frames, and for each the number of the next frame of the
// same block. JavaScript hands out frames and writes the links; the pool only follows them.
#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>
#include <vector>

struct Slab {
  char* bytes = nullptr;
  int32_t* links = nullptr;
  size_t frames = 0;

  // The process's one slab. It is never unmapped, because a read into it can outlive the event loop.
  static Slab& shared();

  // Reserves addresses only: a frame takes memory when it is first filled. Returns 0 or an errno.
  int map(size_t frameCount);

  // The frames of a block, with neighbours joined. Empty if a link is out of range.
  std::vector<iovec> chain(int64_t first, uint64_t count) const;

  // Gives the frames' memory back to the kernel.
  void discard(size_t first, size_t count) const;
};
