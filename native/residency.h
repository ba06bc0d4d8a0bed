#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "file.h"

// Which pages of a range are in the page cache.
class Residency {
 public:
  Residency(const File& file, uint64_t firstPage, uint64_t pages);

  // The kernel tells only a caller that owns the file or may write to it.
  bool known() const { return kind_ != Kind::Unknown; }

  bool whole() const { return kind_ == Kind::All; }
  bool none() const { return kind_ == Kind::None; }

  // Bit i: page firstPage + i is absent, or may be. At most 32 pages, inside the probed range.
  uint32_t missing(uint64_t firstPage, uint64_t pages) const;

 private:
  enum class Kind { Unknown, None, Some, All };

  Kind count(const File& file, uint64_t pages) const;
  Kind map(const File& file, uint64_t pages);

  Kind kind_ = Kind::Unknown;
  uint64_t firstPage_;
  std::vector<unsigned char> present_;
};

bool hasCachestat();

// Calls visit(first page, pages) for each resident run, none crossing a block, until it returns false.
// Returns false if it did, or if the kernel will not say.
bool forEachResidentRun(const File& file, uint64_t firstPage, uint64_t endPage,
                        const std::function<bool(uint64_t, uint64_t)>& visit);

// Sets the device going on a range, and does not wait.
void startReading(const File& file, uint64_t from, uint64_t to);
