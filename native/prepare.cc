#include "operations.h"
#include "pool.h"
#include "reader.h"
#include "shelf.h"

Reply prepare(const Batch& batch) {
  constexpr int kThreadsPerReader = 4;
  shelfCapacity();
  Pool::shared().reserve(static_cast<size_t>(batch.argument));
  const std::vector<Reader> readers(static_cast<size_t>(batch.argument / kThreadsPerReader));
  return {};
}
