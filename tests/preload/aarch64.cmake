# What only arm64 has. The cases also run without the library, to check what they expect, but for
# one: glibc does not take every tagged block back.
if(USERSWAP_PROCESSOR STREQUAL "aarch64")
  test_program(features_test SOURCES preload/aarch64/features_test.c preload/evicted.c
    LIBRARIES ${CMAKE_DL_LIBS})
  target_compile_options(features_test PRIVATE -fno-builtin
    $<$<BOOL:${HAS_BRANCH_PROTECTION}>:-mbranch-protection=none>)
  set(features COMMAND features_test CASES tagged_faults tagged_calls tagged_ranges
    wide_vectors guarded_library guarded_code memory_tags new_keys)
  test_add(arm64 ${features} tagged_blocks PRELOAD QUIET ENV USERSWAP_LORM=1M USERSWAP_SMALL=0)
  test_add(arm64.native ${features} ENV TEST_WITHOUT_LIBRARY=1 ENGINES none)
endif()
