import fc from "fast-check";
import { expect, test } from "vitest";
import { decodePartition, encodePartition } from "../../../src/model/codec";
import { extend, record, select } from "../../../src/predict/ppm/trie";

const KROEGER = { order: 2, partitionNodes: 16, countCeiling: Number.POSITIVE_INFINITY };

function learn(text, settings = {}) {
  const roots = new Map();
  const partitions = { read: (symbol) => roots.get(symbol), edit: (symbol) => roots.get(symbol) };
  const all = { ...KROEGER, ...settings };
  let history = [];
  for (const symbol of Buffer.from(text)) {
    if (!roots.has(symbol)) roots.set(symbol, { symbol, count: 0, children: [] });
    record(partitions, all, history, symbol);
    history = extend(history, symbol, all.order);
  }
  const counts = {};
  const visit = (node, before) => {
    const sequence = before + String.fromCharCode(node.symbol);
    counts[sequence] = node.count;
    for (const child of node.children) visit(child, sequence);
  };
  for (const root of roots.values()) visit(root, "");
  const predict = (context, threshold) =>
    Object.fromEntries(
      select(partitions, context, threshold).map((s) => [String.fromCharCode(s.symbol), s.probability]),
    );
  return { counts, roots, history, predict };
}

test("CACBCAABCA gives the counts in Kroeger's figure", () => {
  const first = { A: 4, B: 2, C: 4 };
  const second = { CA: 3, BC: 2, AA: 1, AB: 1, AC: 1, CB: 1 };
  const third = { BCA: 2, CAC: 1, ACB: 1, CBC: 1, CAA: 1, AAB: 1, ABC: 1 };
  expect(learn("CACBCAABCA").counts).toEqual({ ...first, ...second, ...third });
});

test("after it, context CA gives A and C a half each, and context A gives B a third", () => {
  const { history, predict } = learn("CACBCAABCA");
  expect(predict(history, 0.1)).toEqual({ A: 1 / 2, C: 1 / 2, B: 1 / 3 });
  expect(predict(history, 0.5)).toEqual({ A: 1 / 2, C: 1 / 2 });
});

test("a full partition halves its counts and drops the zeros to make room", () => {
  const { counts } = learn("ABABABACAD", { order: 1, partitionNodes: 3 });
  expect([counts.A, counts.AB, counts.AC, counts.AD]).toEqual([2, 1, undefined, 1]);
});

test("if halving makes no room the reference is ignored", () => {
  const { counts } = learn("ABABACACAD", { order: 1, partitionNodes: 3 });
  expect([counts.AB, counts.AC, counts.AD]).toEqual([1, 1, undefined]);
});

const text = fc.string({ unit: fc.constantFrom(..."ABCDEFG"), maxLength: 300, size: "max" });
const order = fc.integer({ min: 1, max: 4 });

test("the unpartitioned trie counts every sequence exactly", () => {
  const property = fc.property(text, order, (sequence, order) => {
    const expected = {};
    for (let end = 1; end <= sequence.length; end++) {
      for (let start = Math.max(0, end - order - 1); start < end; start++) {
        expected[sequence.slice(start, end)] = (expected[sequence.slice(start, end)] ?? 0) + 1;
      }
    }
    expect(learn(sequence, { order, partitionNodes: Number.POSITIVE_INFINITY }).counts).toEqual(expected);
  });
  fc.assert(property, { seed: 5, numRuns: 50 });
});

test("no partition outgrows its size, and each is stored and read back as it was", () => {
  const property = fc.property(text, order, fc.integer({ min: 2, max: 16 }), (sequence, order, partitionNodes) => {
    const { counts, roots } = learn(sequence, { order, partitionNodes });
    for (const [symbol, root] of roots) {
      expect(Object.keys(counts).filter((key) => key.charCodeAt(0) === symbol).length).toBeLessThanOrEqual(
        partitionNodes,
      );
      expect(decodePartition(symbol, encodePartition(root))).toEqual(root);
    }
  });
  fc.assert(property, { seed: 6, numRuns: 50 });
});
