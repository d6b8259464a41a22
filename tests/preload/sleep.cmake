# A named engine rules sleep out, so these run on the one that is chosen, with and without Docker's
# filter.
test_program(sleep_test SOURCES preload/sleep_test.c)
test_program(wake_test SOURCES preload/wake_test.c)
foreach(program sleep wake)
  set(${program} COMMAND userswap_cli run --thrash-time off ${program}_test FILES ${program}_test
    WITH_COMMAND LABELS no-sanitize)
endforeach()

test_add(sleep ${sleep} ENGINES none docker QUIET
  CASES nothing_is_installed reserving_is_free stat_and_set_reach_it)
test_add(sleep ${sleep} ENGINES none QUIET CASES io_uring_works observers_wake_it)
test_add(sleep ${sleep} ENGINES none QUIET KEEP_USER CASES set_uid_works_or_is_explained)
test_add(sleep ${sleep} ENGINES none docker QUIET CAP 256M
  CASES freed_memory_does_not_add_up ended_members_free_the_pool)
test_program(sleep_linked LINK shared SOURCES preload/sleep_test.c)
target_link_options(sleep_linked PRIVATE -Wl,--no-as-needed)
test_add(sleep.linked COMMAND userswap_cli run sleep_linked CASES be_woken FILES sleep_linked
  ENGINES none QUIET LABELS no-sanitize)

test_add(wake ${wake} ENGINES none docker QUIET CAP 64M NO_FILES_LEFT
  CASES large_blocks small_blocks small_blocks_among_temporaries realloc_steps mappings
        mremap_steps reservation_opened reservation_mapped_over reservation_moved
        mixed_mapping_moved threads_in_calls threads_opening_reservations across_fork across_exec)
test_add(wake ${wake} ENGINES none docker QUIET CAP 192M NO_FILES_LEFT
  CASES hundred_workers heirs_of_objects heirs_of_blocks heirs_of_mappings heirs_of_a_reservation
        heirs_of_one_that_woke special_memory_is_left)
test_add(wake ${wake} ENGINES none docker QUIET CAP 64M KEEP_USER CASES behind_chroot)
