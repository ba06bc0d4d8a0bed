import { expect, test } from "vitest";
import { PathListParser } from "../../src/formats/path-list";

const NAMES = ["/srv/first file", "/srv/é€😀", "/srv/ last "];
const lines = (ending) => NAMES.map((name) => name + ending).join("");

function parse(bytes, chunkBytes, nulSeparated = false) {
  const parser = new PathListParser(nulSeparated);
  const paths = [];
  for (let at = 0; at < bytes.length; at += chunkBytes) paths.push(...parser.push(bytes.subarray(at, at + chunkBytes)));
  return [...paths, ...parser.push()].map((path) => Buffer.from(path, "latin1").toString());
}

test.each([
  ["newlines", Buffer.from(lines("\n"))],
  ["no final newline", Buffer.from(NAMES.join("\n"))],
  ["blank lines", Buffer.from(`\n${lines("\n\n")}`)],
  ["lines of spaces", Buffer.from(lines("\n \t\n"))],
  ["CRLF", Buffer.from(lines("\r\n"))],
  ["CR", Buffer.from(lines("\r"))],
  ["NULs", Buffer.from(lines("\0"))],
  ["a byte order mark", Buffer.from(`\ufeff${lines("\n")}`)],
  ["UTF-16", Buffer.from(`\ufeff${lines("\r\n")}`, "utf16le")],
  ["UTF-16 with no mark", Buffer.from(lines("\n"), "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${lines("\n")}`, "utf16le").swap16()],
])("a list with %s reads like the clean one, however it arrives", (_, bytes) => {
  for (const chunkBytes of [1, 7, 4096]) expect(parse(bytes, chunkBytes)).toEqual(NAMES);
});

test("a NUL-separated name keeps its line ends", () => {
  expect(parse(Buffer.from("a\nb\r\0c\0"), 1, true)).toEqual(["a\nb\r", "c"]);
});

test("one-letter names are not mistaken for UTF-16 when NULs were announced", () => {
  expect(parse(Buffer.from("a\0b\0c\0d\0e\0f\0g\0h\0"), 4096, true)).toEqual([..."abcdefgh"]);
});
