// For a list on a stdin that can be read only once, which both the command and the prefetcher need.
#pragma once

// Replaces stdin with a pipe that a detached process fills with the same bytes. Returns a second such pipe, for the
// prefetcher; or -1 with errno set, and stdin as it was.
int startRelay();
