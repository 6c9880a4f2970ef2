# Tokens, and what each allows.
coppice_layer(coppice_auth
  USES coppice_config
  SOURCES grant.cc
          tokens.cc)
target_link_libraries(coppice_auth PRIVATE absl::strings OpenSSL::SSL ${RE2_TARGET})
