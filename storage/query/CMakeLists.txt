# Long reads of a view: SQL, connected components, diff and key listings.
#
# Among the folders, each includes only those before it: regexp, sql, plan, columns, execute.
find_package(hwy CONFIG REQUIRED)

coppice_layer(coppice_query
  USES coppice_operations
  SOURCES columns/chunk.cc
          columns/column.cc
          columns/column_cache.cc
          columns/dictionary.cc
          columns/kernels.cc
          columns/table_builder.cc
          columns/vector_evaluator.cc
          columns/vector_operators.cc
          components.cc
          diff.cc
          execute/accumulator.cc
          execute/exact_sum.cc
          execute/execution.cc
          execute/explain.cc
          execute/groups.cc
          execute/groups_batch.cc
          execute/key_order_stream.cc
          execute/output.cc
          execute/row_gatherers.cc
          execute/rows.cc
          execute/value_set.cc
          glob.cc
          key_listing.cc
          plan/key_plan.cc
          plan/lookup.cc
          plan/planner.cc
          regexp/character_set.cc
          regexp/pattern.cc
          regexp/regexp.cc
          regexp/regexp_automaton.cc
          regexp/regexp_program.cc
          sql/arithmetic.cc
          sql/dialect.cc
          sql/evaluator.cc
          sql/evaluator_functions.cc
          sql/expression_builder.cc
          sql/expression_parser.cc
          sql/expression_parser_operands.cc
          sql/field_path.cc
          sql/lexer.cc
          sql/parser.cc
          sql/syntax_error.cc
          sql/text.cc)
target_link_libraries(coppice_query
  PUBLIC absl::node_hash_map
  PRIVATE absl::strings hwy::hwy ${RE2_TARGET})
# Highway includes this file in itself, once for each kind of processor.
set_source_files_properties(columns/kernels.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
