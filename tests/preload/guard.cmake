add_library(guard_helpers STATIC preload/guard/helpers.c)
target_link_libraries(guard_helpers PRIVATE test_support)

foreach(area calls wrappers files streams interrupt kept filter descriptors inline_close)
  test_program(guard_${area}_test SOURCES preload/guard/${area}_test.c
    LIBRARIES guard_helpers ${CMAKE_DL_LIBS})
endforeach()
test_program(guard_linked_test SOURCES preload/guard/linked_test.c LINK shared
  LIBRARIES guard_helpers)

test_program(guard_cost SOURCES bench/guard_cost.c LIBRARIES guard_helpers)

# Libraries for the filter test to preload behind ours.
foreach(neighbour counter ring)
  add_library(guard_${neighbour} MODULE preload/guard/${neighbour}_library.c)
  target_link_libraries(guard_${neighbour} PRIVATE test_flags ${CMAKE_DL_LIBS})
  add_dependencies(guard_filter_test guard_${neighbour})
endforeach()

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  add_executable(guard_unwind_test preload/guard/unwind_test.cpp)
  target_include_directories(guard_unwind_test PRIVATE ${test_includes})
  target_compile_options(guard_unwind_test PRIVATE -Wall -Wextra -fnon-call-exceptions)
  target_link_libraries(guard_unwind_test PRIVATE guard_helpers Threads::Threads)
endif()

foreach(guard seccomp libc)
  set(guard_options PRELOAD ENV USERSWAP_GUARD=${guard} USERSWAP_LORM=1M)
  # Exact mode reads nothing ahead, so a span that is too short shows. Each call evicts the LORM.
  set(guard_exact PRELOAD ENV USERSWAP_GUARD=${guard} USERSWAP_LORM=128K USERSWAP_MODE=exact)
  test_add(guard.${guard}.calls COMMAND guard_calls_test ${guard_exact})
  test_add(guard.${guard}.wrappers COMMAND guard_wrappers_test ${guard_exact})
  test_add(guard.${guard}.files COMMAND guard_files_test ${guard_options} QUIET)
  test_add(guard.${guard}.streams COMMAND guard_streams_test ${guard_options} QUIET)
  test_add(guard.${guard}.interrupt COMMAND guard_interrupt_test ${guard_options} QUIET)
  test_add(guard.${guard}.kept COMMAND guard_kept_test ${guard_options} QUIET)
  test_add(guard.${guard}.descriptors COMMAND guard_descriptors_test ${guard_options} QUIET)
  test_add(guard.${guard}.inline_close COMMAND guard_inline_close_test ${guard_options}
    CASES after_eviction STDERR "cannot read the page")
  test_add(guard.${guard}.inline_close COMMAND guard_inline_close_test ${guard_options} ENGINES auto
    CASES without_io_uring without_aio_either STDERR "cannot read the page")
  test_add(guard.${guard}.inline_close COMMAND guard_inline_close_test ${guard_exact} ENGINES uffd
    CASES before_eviction STDERR "stays resident")
  test_add(guard.${guard}.linked COMMAND guard_linked_test
    ENV USERSWAP_GUARD=${guard} USERSWAP_LORM=1M QUIET)
  test_add(guard.${guard} COMMAND guard_filter_test guard_counter CASES neighbour
    FILES guard_counter ${guard_options} QUIET)
  test_add(guard.${guard} COMMAND guard_filter_test CASES refuses_unknown_calls ${guard_options} QUIET)
  if(CMAKE_CXX_COMPILER)
    test_add(guard.${guard}.unwind COMMAND guard_unwind_test ${guard_options} QUIET)
  else()
    test_missing(guard.${guard}.unwind "a C++ compiler")
  endif()
endforeach()

set(guard_options PRELOAD ENV USERSWAP_LORM=1M)
test_add(guard.filter COMMAND guard_filter_test ${guard_options} QUIET
  CASES installed_late_and_once reaches_older_threads spares_strangers shares_sigsys)
test_add(guard.filter COMMAND guard_filter_test guard_ring CASES comes_early_for_liburing
  FILES guard_ring ${guard_options} QUIET)
test_add(guard.filter COMMAND guard_filter_test CASES refused ${guard_options}
  STDERR "cannot install the seccomp filter")
test_add(guard.filter COMMAND guard_filter_test CASES yields_to_a_ring ${guard_options}
  STDERR "has set up io_uring")
