# Signals, fork, exec, stacks and the process's surroundings.
add_library(test_evicted OBJECT preload/evicted.c)
target_link_libraries(test_evicted PUBLIC test_support)

# Each case runs on both engines, and once without the library to check what it expects.
function(process_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "CASES;ENV;OPTIONS")
  test_add(${name} COMMAND ${name}_test CASES ${arg_CASES} ${arg_OPTIONS} PRELOAD QUIET
    NO_FILES_LEFT ENV USERSWAP_LORM=1M ${arg_ENV})
  test_add(${name}.plain COMMAND ${name}_test CASES ${arg_CASES} ${arg_OPTIONS} ENGINES none
    ENV TEST_WITHOUT_LIBRARY=1 ${arg_ENV})
endfunction()

foreach(name signal_actions signal_masks fork exec surroundings)
  test_program(${name}_test SOURCES preload/${name}_test.c
    LIBRARIES test_evicted ${CMAKE_DL_LIBS} rt util anl)
endforeach()
add_executable(static_child preload/static_child.c)
target_link_options(static_child PRIVATE -static)
set_target_properties(static_child PROPERTIES POSITION_INDEPENDENT_CODE OFF)

process_test(signal_actions CASES every_function query own_faults own_filter handler_mask
  small_alternate_stack call_on_small_stack stack_overflow crashes restart errno_survives storm)
process_test(signal_masks CASES every_function pending suspend waits descriptor jumps contexts
  threads cancellation timer_thread other_thread helper_threads)
process_test(fork CASES every_form system_calls clones shared_descriptors parents_exit_first
  first_allocation_in_clone busy_threads handlers)
test_add(fork COMMAND fork_test CASES copies_nothing many_forks PRELOAD QUIET MAX_RSS 16M
  ENV USERSWAP_LORM=1M)
test_add(fork.two_gibibytes COMMAND fork_test CASES copies_nothing PRELOAD QUIET MAX_RSS 32M
  ENV USERSWAP_LORM=1M TEST_MEGABYTES=2048 TIMEOUT 240 LABELS no-sanitize)
test_program(own_malloc_test SOURCES preload/own_malloc_test.c)
test_add(fork.own_malloc COMMAND own_malloc_test PRELOAD QUIET ENV USERSWAP_LORM=1M)
process_test(exec CASES after_fork after_vfork failure vfork_child_is_apart spawns shells
  spawns_with_pidfd inheritance chain)
process_test(exec CASES plain_children ENV TEST_STATIC_PROGRAM=static_child
  OPTIONS FILES static_child)
test_add(fork COMMAND fork_test CASES name_in_evicted_memory PRELOAD QUIET ENV USERSWAP_LORM=1M)
process_test(surroundings CASES thread_stack context_stack small_object_stack own_stack_switch
  freed_alternate_stack change_directory namespaces)
process_test(surroundings CASES drop_privileges change_root OPTIONS KEEP_USER)

set(exact PRELOAD QUIET NO_FILES_LEFT ENV USERSWAP_LORM=1M USERSWAP_MODE=exact)
test_add(exec.exact COMMAND exec_test CASES departures ${exact})
test_add(fork.exact COMMAND fork_test CASES parents_exit_first ${exact})
test_add(surroundings.exact COMMAND surroundings_test CASES change_directory ${exact})

test_program(earlier_handler_test SOURCES api/earlier_handler_test.c LINK static)
test_add(earlier_handler COMMAND earlier_handler_test CASES escapes)
test_add(earlier_handler COMMAND earlier_handler_test CASES resets crashes_in_handler
  SIGNAL SEGV STDOUT "^handled.$")
