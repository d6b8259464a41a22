# Memory that could escape the pager, and programs that manage memory or faults themselves.
set(paged PRELOAD ENV USERSWAP_LORM=4M)

foreach(library plugin plugin_dependency)
  add_library(${library} SHARED preload/escape/plugin.c)
  target_link_libraries(${library} PRIVATE test_flags)
  target_compile_options(${library} PRIVATE -fno-builtin -O0)
endforeach()
target_compile_definitions(plugin_dependency PRIVATE DEPENDENCY)
target_link_libraries(plugin PRIVATE plugin_dependency)
test_program(plugin_test SOURCES preload/escape/plugin_test.c LIBRARIES ${CMAKE_DL_LIBS})
set_target_properties(plugin_test PROPERTIES ENABLE_EXPORTS ON)
add_dependencies(plugin_test plugin)
set(plugin_test COMMAND plugin_test FILES plugin plugin_dependency ${paged} USERSWAP_SMALL=0)
test_add(plugin ${plugin_test} QUIET CASES deep_now deep_lazy ordinary by_handle base_namespace)
test_add(plugin ${plugin_test} CASES new_namespace STDERR "dlmopen gives libplugin.so.*not be paged")

test_program(own_test SOURCES preload/escape/own_test.c)
target_compile_options(own_test PRIVATE -fno-builtin)
set(unpaged STDERR "userswap: the addresses from .* are in use")
test_add(own COMMAND own_test CASES takes_gate takes_arena ${paged} ${unpaged} ENGINES none)
test_add(own COMMAND own_test ${paged} QUIET
  CASES comes_too_late hint_is_honoured hint_for_each_piece reservations_stay_paged
    insists_on_reservation)

include(CheckCSourceRuns)
set(CMAKE_REQUIRED_FLAGS -fsanitize=thread)
if(NOT CMAKE_CROSSCOMPILING)
  check_c_source_runs("int main(void) { return 0; }" HAS_THREAD_SANITIZER)
endif()
unset(CMAKE_REQUIRED_FLAGS)
if(HAS_THREAD_SANITIZER)
  test_program(race_test SOURCES preload/escape/race_test.c)
  target_compile_options(race_test PRIVATE -fsanitize=thread -fno-builtin)
  target_link_options(race_test PRIVATE -fsanitize=thread)
  test_add(tsan COMMAND race_test CASES clean ${paged} ${unpaged})
  test_add(tsan COMMAND race_test CASES racy ${paged} EXIT 66
    STDERR "ThreadSanitizer: data race")
else()
  test_missing(tsan ThreadSanitizer)
endif()

test_program(edges_test SOURCES preload/escape/edges_test.c preload/evicted.c)
target_compile_options(edges_test PRIVATE -fno-builtin)
set(edges CASES thread_block_from_malloc unreadable_mask munmap_without_address_space
  lock_all_within_limit many_events blocks_are_counted segment_over_paged_memory)
test_add(edges COMMAND edges_test ${edges} ${paged} QUIET)
test_add(edges.native COMMAND edges_test ${edges} ENV TEST_WITHOUT_LIBRARY=1 ENGINES none)

test_program(faults_test SOURCES preload/escape/faults_test.c preload/evicted.c)
target_compile_options(faults_test PRIVATE -fno-builtin)
set(faults CASES markers markers_by_vector own_userfaultfd registered_while_in_use)
test_add(faults COMMAND faults_test ${faults} ${paged} QUIET)
test_add(faults.native COMMAND faults_test ${faults} ENV TEST_WITHOUT_LIBRARY=1 ENGINES none)

test_program(stacks_test SOURCES preload/escape/stacks_test.c preload/evicted.c)
target_compile_options(stacks_test PRIVATE -fno-builtin)
set(stacks CASES goes_deep calls_the_library traps_at_once evicted_between_turns in_another_thread
  trap_only_just_fits under_own_handlers under_plain_handler tiny_stacks alternate_is_too_small
  spare_is_hidden handlers_changed_in_a_handler)
test_add(stacks COMMAND stacks_test ${stacks} ${paged} USERSWAP_SMALL=0 QUIET)
test_add(stacks.native COMMAND stacks_test ${stacks} ENV TEST_WITHOUT_LIBRARY=1 ENGINES none)
test_add(stacks COMMAND stacks_test CASES spares_run_out ${paged}
  STDERR "no alternate stack to take their faults.*USERSWAP_THRESHOLD")
test_add(stacks COMMAND stacks_test CASES signal_is_lost ${paged} SIGNAL SEGV
  STDERR "no room on a stack.*USERSWAP_THRESHOLD")

add_library(grid SHARED preload/escape/grid.c)
target_link_libraries(grid PRIVATE test_flags)
test_program(statics_test SOURCES preload/escape/statics_test.c LIBRARIES ${CMAKE_DL_LIBS})
add_dependencies(statics_test grid)
set(statics COMMAND statics_test FILES grid)
set(capped CAP 32M PRELOAD ENV USERSWAP_LORM=auto)
test_add(statics ${statics} ${capped} QUIET CASES beside_the_heap system_calls snapshot plug_in)
test_add(statics ${statics} ${capped} ENGINES none STDERR "static data will not be paged from now"
  CASES no_mapping_is_left snapshot_with_threads stack_of_a_clone own_protection)
test_add(statics.small_swap ${statics} ${capped} USERSWAP_MAX_SWAP=8M ENGINES none
  CASES own_protection STDERR "static data cannot be paged: USERSWAP_MAX_SWAP")
test_add(statics.declined ${statics} ${capped} USERSWAP_PAGE_CACHE=off ENGINES none
  CASES beside_the_heap SIGNAL KILL)
test_add(statics.native ${statics} CAP 32M ENGINES none CASES beside_the_heap SIGNAL KILL)
