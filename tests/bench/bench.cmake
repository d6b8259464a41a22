# What scripts/bench runs. It builds the target `bench`.
test_program(patterns SOURCES bench/patterns.c)
target_compile_options(patterns PRIVATE -O3)
test_program(allocations SOURCES bench/allocations.c)
test_program(disk SOURCES bench/disk.c)
add_library(filemap MODULE bench/filemap.c)
target_link_libraries(filemap PRIVATE test_support)
add_custom_target(bench)
add_dependencies(bench patterns allocations disk filemap launch userswap_shared userswap_cli)

# The script itself, at a size where the figures mean nothing but every output is still checked.
find_program(BENCH_PYTHON python3 PATHS /usr/bin NO_DEFAULT_PATH)
if(BENCH_PYTHON)
  function(bench_test name)
    add_test(NAME bench.${name}
      COMMAND ${BENCH_PYTHON} -B ${PROJECT_SOURCE_DIR}/tests/bench/bench.py
      --build ${PROJECT_BINARY_DIR} --output ${PROJECT_BINARY_DIR}/bench-${name} --repeats 1
      --no-skips ${ARGN})
    set_tests_properties(bench.${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 240)
  endfunction()
  bench_test(smoke --size 32 --cap 24 --lorm 8M --rows disk,forward,backward,stride
    --contenders native,mprotect,mprotect-old,filemap)
  bench_test(spare --size 32 --rows spare-script,spare-steps)
  # Only the first pages. The others would take minutes, and show that their inputs still work.
  bench_test(real --size 32 --contenders native,docker
    --rows hot-quarter@67,compiler-diskless@300,graph@300,link@300,make@300,hash@300)
else()
  test_missing(bench.smoke python3)
endif()
