# Long reads of a view: SQL, connected components and diff.
coppice_layer(coppice_query
  USES coppice_operations
  SOURCES components.cc
          glob.cc
          key_listing.cc
          diff.cc
          execute/aggregate.cc
          execute/execution.cc
          execute/groups.cc
          execute/rows.cc
          plan/key_plan.cc
          regexp/character_set.cc
          regexp/pattern.cc
          regexp/regexp.cc
          regexp/regexp_automaton.cc
          regexp/regexp_program.cc
          sql/arithmetic.cc
          sql/evaluator.cc
          sql/expression_parser.cc
          sql/lexer.cc
          sql/parser.cc
          sql/text.cc)
target_link_libraries(coppice_query
  PUBLIC absl::node_hash_map
  PRIVATE absl::strings ${RE2_TARGET})
