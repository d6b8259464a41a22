# What scripts/bench runs. It builds the target `bench`.
test_program(patterns SOURCES bench/patterns.c)
target_compile_options(patterns PRIVATE -O3)
test_program(disk SOURCES bench/disk.c)
add_library(filemap MODULE bench/filemap.c)
target_link_libraries(filemap PRIVATE test_support)
add_custom_target(bench)
add_dependencies(bench patterns disk filemap launch userswap_shared)

# The script itself, at a size where the figures mean nothing but every output is still checked.
find_program(BENCH_PYTHON python3 PATHS /usr/bin NO_DEFAULT_PATH)
if(BENCH_PYTHON)
  add_test(NAME bench.smoke COMMAND ${BENCH_PYTHON} -B ${PROJECT_SOURCE_DIR}/tests/bench/bench.py
    --build ${PROJECT_BINARY_DIR} --output ${PROJECT_BINARY_DIR}/bench-smoke --size 32 --cap 24
    --lorm 8M --repeats 1 --rows disk,forward,backward,stride --contenders native,mprotect,filemap
    --no-skips)
  set_tests_properties(bench.smoke PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 120)
else()
  test_missing(bench.smoke python3)
endif()
