import { expect, test } from "vitest";
import { PathFilter } from "../../src/formats/path-filter";
import { pathFromText } from "../../src/protocol/paths";

test.each([
  [[], [], "/srv/a", true],
  [[], [], "/state/model.db", false],
  [[], ["*.log"], "/srv/.hidden/a.log", false],
  [[], ["*.log"], "/srv/a.logs", true],
  [[], [".git/"], "/srv/.git/objects/1", false],
  [[], [".git"], "/srv/.git/", false],
  [[], ["/tmp"], "/tmp/a", false],
  [[], ["/tmp"], "/srv/tmp/a", true],
  [[], ["/srv/**/cache/*"], "/srv/a/b/cache/c", false],
  [[], ["café"], "/srv/café/a", false],
  [["*.{js,py}"], [], "/srv/a.py", true],
  [["*.js"], [], "/srv/a.c", false],
  [["/srv"], ["secret"], "/srv/secret/a", false],
])("with include %j and exclude %j, %s is learned: %s", (include, exclude, path, learned) => {
  expect(new PathFilter(include, exclude, "/state/").accepts(pathFromText(path))).toBe(learned);
});
