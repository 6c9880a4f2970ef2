# Long reads of a view: SQL, connected components, diff and key listings.
#
# Among the folders, each includes only those before it: regexp, sql, plan, execute.
coppice_layer(coppice_query
  USES coppice_operations
  SOURCES components.cc
          diff.cc
          execute/accumulator.cc
          execute/exact_sum.cc
          execute/execution.cc
          execute/explain.cc
          execute/groups.cc
          execute/output.cc
          execute/rows.cc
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
  PRIVATE absl::strings ${RE2_TARGET})
