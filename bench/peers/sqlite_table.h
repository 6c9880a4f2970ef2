// SQLite as a contestant in the benchmarks.
#pragma once

#include <sqlite3.h>

#include <memory>
#include <string>

#include "bench/harness/answer.h"
#include "bench/harness/failure.h"
#include "bench/harness/server.h"

namespace coppice::bench {

// The table `records (key, value)` of a database in the harness's own memory. For one thread.
class SqliteTable {
 public:
  SqliteTable(size_t count, const RecordSource& source) {
    sqlite3* connection = nullptr;
    sqlite3_open(":memory:", &connection);
    connection_.reset(connection);
    Run("CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT); BEGIN");
    for (size_t i = 0; i < count; ++i) {
      const Record record = source(i);
      const std::unique_ptr<char, void (*)(void*)> insert(
          sqlite3_mprintf("INSERT INTO records VALUES (%Q, %Q)", record.key.c_str(),
                          record.value.c_str()),
          sqlite3_free);
      Run(insert.get());
    }
    Run("COMMIT");
  }

  Answer Run(const std::string& statements) {
    Answer answer;
    if (sqlite3_exec(connection_.get(), statements.c_str(), AddRow, &answer, nullptr) !=
        SQLITE_OK) {
      Fail("SQLite: {}", sqlite3_errmsg(connection_.get()));
    }
    return answer;
  }

 private:
  static int AddRow(void* answer, int columns, char** cells, char**) {
    std::vector<std::string>& row = static_cast<Answer*>(answer)->emplace_back();
    for (int i = 0; i < columns; ++i) row.emplace_back(cells[i] == nullptr ? "NULL" : cells[i]);
    return SQLITE_OK;
  }

  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_{nullptr, sqlite3_close};
};

}  // namespace coppice::bench
