// When a process that has used AIO exits, the kernel waits some 40 ms for its contexts to go, and so does whoever
// started it. That falls to the last user of the address space. So a command can leave an heir: a child that shares its
// memory, holds nothing else of it, and exits just after it.
#pragma once

// Does nothing if no AIO context was made, or if the kernel refuses.
void leaveHeir();
