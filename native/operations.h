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
//   reply: microseconds to the first completion, of CPU, and of one cached read (0: not measured), and
//          whether the pages were gone once the file was opened again (-1: not tried);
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

// Lists directories. A non-zero argument follows links. /proc and its like are empty.
//   reply: for each path errno, identity, file system and a count; for each entry its kind (0: file,
//          1: folder, 2: other) and inode number, with its name in the paths
Reply list(const Batch& batch);

// Looks at (0), warms (1) or evicts (2) ranges, as the argument says; adding 4 asks for runs. A range
// longer than its row allows is only measured. EFBIG: the file is over the row's size.
//   rows:  offset, length, the largest file, the longest range
//   reply: for each row errno, identity, size, the range's start and end, whether it was acted on, its
//          resident bytes afterwards (-1: unknown), and how many numbers follow; then offset and length of each run
Reply visit(const Batch& batch);

// Maps ranges and locks them in memory. ENOMEM: over the limit on locked memory.
//   rows:  offset, length, identity
//   reply: for each row errno, address
Reply lock(const Batch& batch);

//   rows:  address, length
Reply unlock(const Batch& batch);

// Reads one file, of at most `argument` bytes, with its owner's rights. EMLINK: it is a link, or has
// another name. ETXTBSY: others may write to it.
//   reply: errno, identity, revision, uid, gid, groups; the contents are in the paths
Reply readOwned(const Batch& batch);

//   reply: the errno of fanotify and of inotify; whether there are AIO, cachestat and openat2
Reply features(const Batch& batch);

// Reads one page of each file, past the page cache.
//   rows:  offset
//   reply: for each row microseconds, or -1
Reply timeReads(const Batch& batch);

struct Operation {
  const char* name;
  size_t width;
  Reply (*run)(const Batch&);
};

inline constexpr Operation kOperations[] = {
    {"resolve", 2, resolve},     {"resolvePrivate", 2, resolvePrivate},
    {"fetch", 5, fetch},         {"fill", 6, fill},
    {"inspect", 2, inspect},     {"copy", 2, copy},
    {"drop", 4, drop},           {"sample", 0, sampleOpenFiles},
    {"unwatch", 1, unwatch},     {"release", 0, release},
    {"survey", 1, survey},       {"prepare", 0, prepare},
    {"list", 0, list},           {"visit", 4, visit},
    {"lock", 3, lock},           {"unlock", 2, unlock},
    {"readOwned", 0, readOwned}, {"features", 0, features},
    {"timeReads", 1, timeReads},
};
