// The blocking operations. Each runs on a pool thread and opens files with the batch's credentials.
#pragma once

#include "batch.h"

// Turns byte ranges into extents. The argument is an inotify descriptor, or -1. On it go watches
// for every file but small cached ones, of which a few are enough to show progress. A path that ends
// in a slash is a directory: it is listed, its entries are looked up, and it has no extents.
//   rows:  offset, length
//   reply: whether the thread had to wait; then for each row errno, identity, device, size, watch,
//          the offset to resume at (-1: done), stamp and a count of extents;
//          each extent: first page, pages, whether any is missing, position on the device
Reply resolve(const Batch& batch);

// The same for the private store: block devices too, with stamps, and the page cache is not asked.
Reply resolvePrivate(const Batch& batch);

// Does now what the first batch would have to wait for. The argument is how many threads to start.
Reply prepare(const Batch& batch);

// Closes the files that `resolve` kept open for `fetch`.
Reply release(const Batch& batch);

// Sorts a fetch or a fill by position and cuts it into tasks of at most `argument` rows.
std::vector<Batch> planFetch(const Batch& batch);

// Reads extents into the page cache and waits for them.
//   rows:  tag, identity, first page, pages, position
//   reply: microseconds to the first completion, of CPU, and of one cached read (0: not measured);
//          then for each row tag, errno, mask of pages read, mask of pages known to have been
//          absent before, file version
Reply fetch(const Batch& batch);

// Reads extents into the slab, past the page cache where it can. EAGAIN: the file has no stamp yet.
//   rows:  as for fetch, then the first frame
//   reply: as for fetch, with the stamp for the version
Reply fill(const Batch& batch);

// Opens each file for a client's read. The argument is the longest range whose residency is wanted.
//   rows:  offset, length
//   reply: for each row errno, identity, device, size, revision, stamp, whether it is a device, and a
//          count of masks (0: not asked, or unknown); then the missing pages of each block-aligned span
Reply inspect(const Batch& batch);

// Reads each range into its target. EOVERFLOW: the file has grown past what the target holds.
//   rows:  offset, length
//   reply: for each row the bytes read or a negative errno, size, revision
Reply copy(const Batch& batch);

// Drops pages, unless the file has changed since they were fetched.
//   rows:  identity, version, first page, mask
Reply drop(const Batch& batch);

// Which pages of each large file are resident. The argument is the most pages worth listing.
//   rows:  the size up to which a file is not large
//   reply: for each row errno, size, whether it is executable, and how many numbers follow (0: small,
//          unknown or too many); then first page and pages of each run, none crossing a block
Reply survey(const Batch& batch);

// The regular files that the descendants of process `argument` have open or mapped.
//   reply: identity (0: mapped) and offset for each path
Reply sampleOpenFiles(const Batch& batch);

// Removes watches from inotify descriptor `argument`; with no rows, closes it.
//   rows:  watch
Reply unwatch(const Batch& batch);
