import type { Name } from "../predict/names";
import type { Place } from "../predict/ppm/entry";
import type { TrieNode } from "../predict/ppm/trie";

/** A node is its depth (one byte), symbol (six) and count (four), little-endian, parents first. */
const NODE_BYTES = 11;
const NUMBER_BYTES = 6;

export function encodePartition(root: TrieNode): Buffer {
  const nodes: [TrieNode, number][] = [];
  const visit = (node: TrieNode, depth: number): void => {
    nodes.push([node, depth]);
    for (const child of node.children) visit(child, depth + 1);
  };
  visit(root, 0);
  const bytes = Buffer.allocUnsafe(nodes.length * NODE_BYTES);
  for (const [index, [{ symbol, count }, depth]] of nodes.entries()) {
    bytes[index * NODE_BYTES] = depth;
    bytes.writeUIntLE(symbol, index * NODE_BYTES + 1, NUMBER_BYTES);
    bytes.writeUInt32LE(Math.min(count, 2 ** 31 - 1), index * NODE_BYTES + 7);
  }
  return bytes;
}

/** Damaged bytes give a smaller partition, never an error. */
export function decodePartition(symbol: number, bytes: Buffer): TrieNode {
  const path: TrieNode[] = [{ symbol, count: bytes.length < NODE_BYTES ? 0 : bytes.readUInt32LE(7), children: [] }];
  for (let at = NODE_BYTES; at + NODE_BYTES <= bytes.length; at += NODE_BYTES) {
    const depth = bytes[at];
    const node = { symbol: bytes.readUIntLE(at + 1, NUMBER_BYTES), count: bytes.readUInt32LE(at + 7), children: [] };
    if (depth === 0 || depth > path.length || node.count === 0) break;
    path[depth - 1].children.push(node);
    path.length = depth;
    path.push(node);
  }
  return path[0];
}

export function encodeNumbers(numbers: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(numbers.length * NUMBER_BYTES);
  for (const [index, value] of numbers.entries()) bytes.writeUIntLE(value, index * NUMBER_BYTES, NUMBER_BYTES);
  return bytes;
}

export function decodeNumbers(bytes: Buffer): number[] {
  const length = Math.floor(bytes.length / NUMBER_BYTES);
  return Array.from({ length }, (_, index) => bytes.readUIntLE(index * NUMBER_BYTES, NUMBER_BYTES));
}

/** Each is its slot in decimal, its path, which starts with a slash, and a NUL. */
export function encodePlaces(places: readonly Place[]): Buffer {
  return Buffer.from(places.map(([slot, path]) => `${slot}${path}\0`).join(""), "latin1");
}

export function decodePlaces(bytes: Buffer): Place[] {
  const parts = bytes.toString("latin1").split("\0");
  return parts.flatMap((part): Place[] => {
    const [, slot, path] = /^(\d+)(\/.*)$/s.exec(part) ?? [];
    return path === undefined ? [] : [[Number(slot), path as Name]];
  });
}
