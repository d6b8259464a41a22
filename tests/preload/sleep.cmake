# A named engine rules sleep out, so these run on the one that is chosen, with and without Docker's
# filter.
test_program(sleep_test SOURCES preload/sleep_test.c)
test_program(wake_test SOURCES preload/wake_test.c)
test_program(heirs_test SOURCES preload/heirs_test.c)
test_program(plain_test SOURCES preload/plain_test.c)
test_program(trial_test SOURCES preload/trial_test.c)
test_program(ring_test SOURCES preload/ring_test.c)
set_target_properties(ring_test PROPERTIES ENABLE_EXPORTS ON)
foreach(program sleep wake heirs plain ring trial)
  set(${program} COMMAND userswap_cli run --thrash-time off ${program}_test FILES ${program}_test
    WITH_COMMAND LABELS no-sanitize)
  target_compile_options(${program}_test PRIVATE -fno-builtin)
endforeach()

test_add(sleep ${sleep} ENGINES none docker QUIET
  CASES nothing_is_installed reserving_is_free stat_and_set_reach_it)
test_add(sleep ${sleep} ENGINES none QUIET CASES io_uring_works observers_wake_it)
test_add(sleep ${sleep} ENGINES none QUIET KEEP_USER CASES set_uid_works_or_is_explained)
test_add(sleep ${sleep} ENGINES none docker QUIET CAP 256M
  CASES freed_memory_does_not_add_up ended_members_free_the_pool busy_loop_spares_a_small_quota)
test_add(sleep ${sleep} ENGINES none docker QUIET CAP 8G
  CASES glibc_serves_little glibc_serves_a_shell_more busy_loop_gets_our_heap)
test_program(sleep_linked LINK shared SOURCES preload/sleep_test.c)
target_link_options(sleep_linked PRIVATE -Wl,--no-as-needed)
test_add(sleep.linked COMMAND userswap_cli run sleep_linked CASES be_woken FILES sleep_linked
  ENGINES none QUIET LABELS no-sanitize)

test_add(wake ${wake} ENGINES none docker QUIET CAP 64M NO_FILES_LEFT
  CASES large_blocks small_blocks small_blocks_among_temporaries realloc_steps realloc_tiny_steps
        mappings mremap_steps reservation_opened unforked_reservation reservation_mapped_over
        reservation_moved mixed_mapping_moved threads_in_calls threads_opening_reservations
        across_fork across_exec)
test_add(wake ${wake} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT CROWD CASES hundred_workers)
test_add(heirs ${heirs} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT CROWD
  CASES heirs_of_objects heirs_of_blocks heirs_of_mappings heirs_of_a_reservation
        heirs_of_one_that_woke)
foreach(when early late)
  set(name heirs.${when})
  set(moment TEST_WHEN=${when})
  test_add(${name} ${heirs} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT ENV ${moment}
    CASES special_memory_is_left heir_on_a_coroutine heir_of_lazily_freed heir_of_a_segment)
  test_add(${name} ${heirs} ENGINES none QUIET CAP 192M ENV ${moment} CASES heir_of_a_ring)
  test_add(${name} ${heirs} ENGINES none docker QUIET CAP 192M ENV ${moment} USERSWAP_GUARD=libc
    CASES heir_of_a_stream_buffer)
endforeach()
test_add(trial ${trial} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT
  CASES exec_is_left_alone one_at_a_time ends_with_use ends_before_a_change outlasts_a_handler
        unpaged_copy_bars_others none_after_a_jump)
test_add(wake ${wake} ENGINES none docker QUIET CAP 64M KEEP_USER CASES behind_chroot)

test_add(plain ${plain} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT
  CASES address_space_runs_out no_room_to_wake growth_needs_no_second_copy)
test_add(plain ${plain} ENGINES none docker QUIET CAP 192M KEEP_USER CASES locked_reservation)

test_add(ring ${ring} ENGINES none QUIET CAP 64M NO_FILES_LEFT CASES batches_go_on_while_paging)
test_add(ring ${ring} ENGINES none CAP 64M STDERR "has set up io_uring"
  CASES another_ring_is_in_the_way files_get_a_ring_on_request)
