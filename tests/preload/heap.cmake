# The allocator and the memory calls.
test_program(malloc_test SOURCES preload/malloc_test.c)
test_program(mmap_test SOURCES preload/mmap_test.c)
target_compile_options(malloc_test PRIVATE -fno-builtin)
target_compile_options(mmap_test PRIVATE -fno-builtin)

test_add(malloc COMMAND malloc_test PRELOAD QUIET ENV USERSWAP_LORM=4M USERSWAP_SMALL=0
  CASES contract alignment every_size_fits realloc_keeps_contents realloc_reads_nothing
    free_reads_nothing freed_blocks_do_not_fault freed_blocks_are_not_written
    altered_blocks_are_not_reused strings_are_paged threads_and_forks
    ended_threads_return_their_cache address_space_limit)
test_add(malloc.defaults COMMAND malloc_test PRELOAD QUIET ENV USERSWAP_LORM=4M
  CASES contract realloc_keeps_contents small_objects_are_paged churn_stays_with_glibc)
test_add(malloc.roomy COMMAND malloc_test PRELOAD ENV USERSWAP_LORM=48M
  CASES empty_pages_are_returned)
test_add(malloc.roomy COMMAND malloc_test PRELOAD ENV USERSWAP_LORM=256M
  CASES growing_blocks_do_not_fault calloc_leaves_a_vast_block_untouched)
test_add(malloc.off COMMAND malloc_test PRELOAD ENV USERSWAP_LORM=4M USERSWAP_SMALL=off ENGINES none
  CASES small_objects_stay_resident)
foreach(threshold 4K 1M)
  test_add(malloc.threshold_${threshold} COMMAND malloc_test PRELOAD ENGINES none
    ENV USERSWAP_SMALL=0 USERSWAP_THRESHOLD=${threshold}
    CASES contract alignment realloc_keeps_contents)
endforeach()
test_add(malloc.misuse COMMAND malloc_test PRELOAD ENV USERSWAP_SMALL=0 ENGINES none
  SIGNAL ABRT STDERR "^userswap: double free or invalid pointer"
  CASES double_free late_double_free double_free_of_returned_page large_double_free inner_pointer
    large_inner_pointer mapped_pointer)

test_add(mmap COMMAND mmap_test PRELOAD QUIET ENV USERSWAP_LORM=4M
  CASES partial_munmap fixed_over_region file_over_region reserve_then_commit protection executable
    remap remap_to_and_from_unpaged discard fork_advice populate locking lock_all
    write_only stacks_and_locked_mappings_stay bad_arguments small_mapping_grows
    small_mappings_add_up)
set(time_to_scatter 60)
if(CMAKE_CROSSCOMPILING) # and so run under emulation
  set(time_to_scatter 180)
endif()
test_add(mmap COMMAND mmap_test PRELOAD QUIET ENV USERSWAP_LORM=600M ENGINES mprotect
  TIMEOUT ${time_to_scatter} CASES scattered_pages_leave_mappings)

if(CMAKE_CXX_COMPILER)
  add_executable(new_test preload/new_test.cpp)
  target_compile_features(new_test PRIVATE cxx_std_17)
  target_compile_options(new_test PRIVATE -Wall -Wextra)
  target_include_directories(new_test PRIVATE ${test_includes})
  # By its file, since the target would bring C's warning flags along.
  target_link_libraries(new_test PRIVATE $<TARGET_FILE:test_support> Threads::Threads)
  add_dependencies(new_test test_support launch)
  test_add(malloc.new COMMAND new_test PRELOAD QUIET ENV USERSWAP_LORM=4M USERSWAP_SMALL=0
    MAX_RSS 14M)
else()
  test_missing(malloc.new "a C++ compiler")
endif()

add_library(outlive SHARED preload/outlive_library.c)
target_link_libraries(outlive PRIVATE test_flags)
target_compile_options(outlive PRIVATE -fno-builtin)
function(shim_program target)
  test_program(${target} SOURCES preload/shim_test.c
    LIBRARIES outlive ${ARGN} ${CMAKE_DL_LIBS})
  target_link_options(${target} PRIVATE -Wl,--no-as-needed)
endfunction()

shim_program(shim_test)
test_add(shim COMMAND shim_test CASES early_and_late unshared_descriptors FILES outlive PRELOAD
  ENV USERSWAP_LORM=4M STDOUT intact MAX_RSS 12M)
shim_program(shim_linked_test userswap_shared)
test_add(shim COMMAND shim_linked_test CASES merely_linked FILES outlive
  ENV USERSWAP_LORM=4M ENGINES none)
shim_program(shim_go_test)
target_link_options(shim_go_test PRIVATE -Wl,--export-dynamic,--defsym=_cgo_topofstack=main)
test_add(shim.go COMMAND shim_go_test CASES left_alone FILES outlive PRELOAD QUIET
  ENV USERSWAP_LORM=4M)
shim_program(shim_chromium_test)
target_link_options(shim_chromium_test PRIVATE -Wl,--export-dynamic,--defsym=ChromeMain=main)
test_add(shim.chromium COMMAND shim_chromium_test CASES left_alone FILES outlive PRELOAD QUIET
  ENV USERSWAP_LORM=4M)
test_add(shim.bad_value COMMAND echo reached main PRELOAD ENV USERSWAP_LORM=plenty ENGINES none
  EXIT 125 STDOUT "^$" STDERR "USERSWAP_LORM.*plenty")
test_add(shim.refused_engine COMMAND echo reached main PRELOAD ENV USERSWAP_ENGINE=uffd
  ENGINES docker EXIT 125 STDOUT "^$" STDERR "uffd")

# A library's constructor allocates before the tree has a name.
test_program(budget_early_test SOURCES preload/budget_test.c preload/budget_crew.c LIBRARIES outlive)
target_link_options(budget_early_test PRIVATE -Wl,--no-as-needed)
test_add(tree.early COMMAND budget_early_test FILES budget_worker outlive PRELOAD QUIET ENGINES none
  ENV USERSWAP_LORM=32M USERSWAP_SCOPE=tree USERSWAP_THRASH_TIME=off TEST_MIB=32
  CASES root_gives_to_busy)

foreach(allocator jemalloc mimalloc)
  find_library(${allocator}_library NAMES lib${allocator}.so.2 ${allocator})
  if(${allocator}_library)
    shim_program(${allocator}_test ${${allocator}_library})
    test_add(shim.${allocator} COMMAND ${allocator}_test CASES other_allocator FILES outlive PRELOAD
      ENV USERSWAP_LORM=4M STDOUT intact)
  else()
    test_missing(shim.${allocator} lib${allocator})
  endif()
endforeach()
