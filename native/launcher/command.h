// Finding the user's command, and becoming it.
#pragma once

// The real path of the file that `program` would run, or null.
const char* findExecutable(const char* program);

// If that fails it says why, and exits as a shell would: 127 for a missing command, and else 126.
[[noreturn]] void becomeCommand(char* const* words);
