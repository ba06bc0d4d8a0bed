// What crosses between JavaScript and the pool: paths, and tables of numbers whose rows records.h names.
#pragma once

#include <sys/uio.h>

#include <cstring>
#include <string>
#include <vector>

#include "binding/records.h"
#include "fs/credentials.h"

template <typename Record>
constexpr size_t kWidth = sizeof(Record) / sizeof(double);

// All zeros if the table is too short.
template <typename Record>
Record recordAt(const std::vector<double>& table, size_t index) {
  Record record{};
  if ((index + 1) * kWidth<Record> <= table.size()) memcpy(&record, &table[index * kWidth<Record>], sizeof record);
  return record;
}

// One operation's work for one thread. Where it has paths, row i belongs to path i.
struct Task {
  Credentials credentials;
  std::vector<std::string> paths;
  std::vector<double> optionTable;
  std::vector<double> rowTable;
  // Memory to read into, one a row. JavaScript keeps it until the reply has come.
  std::vector<iovec> targets;

  size_t size() const { return paths.size(); }
  // Neighbours with the same path share one open.
  bool opensAnother(size_t index) const { return index == 0 || paths[index] != paths[index - 1]; }

  template <typename Record>
  Record options() const {
    return recordAt<Record>(optionTable, 0);
  }
  template <typename Record>
  Record row(size_t index) const {
    return recordAt<Record>(rowTable, index);
  }
};

struct Reply {
  std::vector<double> numbers;
  // NUL-terminated names, or a file's contents.
  std::string text;

  template <typename Record>
  void add(const Record* records, size_t count) {
    const auto* const first = reinterpret_cast<const double*>(records);
    numbers.insert(numbers.end(), first, first + count * kWidth<Record>);
  }
  template <typename Record>
  void add(const Record& record) {
    add(&record, 1);
  }
  template <typename Record>
  void add(const std::vector<Record>& records) {
    add(records.data(), records.size());
  }
};

// For filling a record from whole numbers of any width.
template <typename Record, typename... Number>
Record recordOf(Number... values) {
  static_assert(sizeof...(values) == kWidth<Record>);
  return {static_cast<double>(values)...};
}
