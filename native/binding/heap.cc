#include <malloc.h>

#include "binding/operations.h"

// By itself glibc returns only the top of a heap, so one live block keeps all the free ones below it in memory.
Reply trimHeap(const Task&) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  return {};
}
