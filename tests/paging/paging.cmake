# Fast mode's ways with scattered and compressible memory.
add_library(test_table STATIC paging/table.c)
target_link_libraries(test_table PUBLIC test_support)
foreach(name compression lending_faults)
  test_program(${name}_test SOURCES paging/${name}_test.c
    LIBRARIES test_table test_observe userswap_inject)
  target_include_directories(${name}_test PRIVATE
    $<TARGET_PROPERTY:userswap_flags,INTERFACE_INCLUDE_DIRECTORIES>)
endforeach()
test_program(markers_static SOURCES paging/markers_test.c LINK static LIBRARIES test_table)
test_program(markers_shared SOURCES paging/markers_test.c LINK shared LIBRARIES test_table)
test_program(lending_test SOURCES paging/lending_test.c LIBRARIES test_table)
test_program(paging_command SOURCES paging/command_test.c LIBRARIES test_table)
test_program(read_ahead_test SOURCES paging/read_ahead_test.c LINK internal LIBRARIES test_table)
set(fast USERSWAP_MODE=fast USERSWAP_THRASH_TIME=off)

set(marked ENGINES none QUIET ENV ${fast} USERSWAP_ENGINE=mprotect USERSWAP_COMPRESS=off
  USERSWAP_IO=cached)
test_add(markers.linked COMMAND markers_static ${marked} CASES threads_come_and_go)
test_add(markers COMMAND markers_shared ${marked} PRELOAD LABELS no-sanitize
  CASES scattered_reads_stay scattered_writes_stay threads_come_and_go threads_in_a_child
        sibling_shares_memory own_faults_keep_their_code)

test_program(mappings_test SOURCES paging/mappings_test.c LINK static LIBRARIES test_table)
foreach(mode exact fast)
  set(hogged mappings.${mode} COMMAND mappings_test LABELS no-sanitize
    ENV USERSWAP_MODE=${mode} USERSWAP_THRASH_TIME=off)
  test_add(${hogged} QUIET CASES taken_after_every_fault allocations_are_refused fork_without_mappings)
  test_add(${hogged} STDERR "^([^\n]*vm.max_map_count\n)?$" CASES taken_by_another_thread)
endforeach()

test_program(splits_test SOURCES paging/splits_test.c LIBRARIES test_table)
set(splits mappings COMMAND splits_test PRELOAD LABELS no-sanitize ENV USERSWAP_LORM=32M)
test_add(${splits} QUIET CASES sparse_block_moves lone_pages_are_evicted holes_are_refused
  sweep_over_scattered_pages fork_wipes_a_part fork_leaves_out_many parts_are_discarded
  child_loses_userfaultfd scattered_pages_stay threads_reopen_pages)
test_add(${splits} CASES call_needs_too_many)

set(lending COMMAND userswap_cli run lending_test FILES lending_test CAP 64M LABELS no-sanitize)
set(old ENGINES docker-old QUIET)
test_add(lending ${lending} ${old} NO_FILES_LEFT
  CASES data_survives system_calls_reach_it fork_takes_a_snapshot mappings_change
        threads_lose_nothing futex_keeps_its_waiter sweep_recalls set_recalls no_mapping_is_left)
test_add(lending.off ${lending} ${old} ENV USERSWAP_PAGE_CACHE=off CASES nothing_is_lent)
test_add(lending.fixed ${lending} ${old} ENV USERSWAP_LORM=24M CASES nothing_is_lent)
set(warned ENGINES docker-old ENV USERSWAP_THRASH_TIME=200ms USERSWAP_PAGE_CACHE=off)
test_add(advice ${lending} ${warned} CASES thrash_for_mappings
  STDERR "^[^L]*vm.max_map_count[^L]*$")
test_add(advice ${lending} ${warned} CASES thrash_for_memory
  STDERR "a memory limit of about ([7-9][0-9]|[1-3][0-9][0-9])M")

set(faults lending COMMAND lending_faults_test ENGINES mprotect-old ENV ${fast} USERSWAP_LORM=auto)
test_add(${faults} CASES remote_disk_lends_nothing full_disk_loses_nothing fixing_the_lorm_recalls)
test_add(${faults} CASES lost_write_is_fatal SIGNAL BUS STDERR "are lost: Input/output")
test_add(${faults} USERSWAP_IO=cached CASES lost_write_is_not_swallowed
  SIGNAL BUS STDERR "are lost: Input/output")

set(on COMMAND compression_test LABELS no-sanitize ENV ${fast} USERSWAP_COMPRESS=on)
test_add(compress ${on} USERSWAP_IO=cached QUIET CASES pool_is_within_the_lorm threads_and_forks)
test_add(compress ${on} QUIET ENGINES none CASES uniform_pages_cost_nothing small_lorm_is_held
  pool_follows_the_lorm requests_are_large file_stays_small full_pool_reuses_its_holes)
test_add(compress ${on} ENGINES none CASES disk_fails_and_recovers
  STDERR "^[^\n]*compressed[^\n]*\n$")
test_add(compress ${on} ENGINES none CASES damage_is_found SIGNAL BUS STDERR "\\.swap.*checksum")
set(plain COMMAND compression_test ENGINES none QUIET)
test_add(compress.exact ${plain} ENV USERSWAP_COMPRESS=on CASES nothing_is_compressed)
test_add(compress.off ${plain} ENV ${fast} USERSWAP_COMPRESS=off CASES nothing_is_compressed)
test_add(compress ${plain} ENV ${fast} LABELS no-sanitize
  CASES auto_spares_incompressible_data auto_follows_the_disk)
test_add(inject.fast COMMAND inject_sweep CASES compressed ENV ${fast} INJECT_STEP=997)

set(command COMMAND userswap_cli run paging_command FILES paging_command LABELS no-sanitize)
foreach(compress auto on)
  set(diskless ${command} CASES outgrows_the_cap CAP 64M ENGINES docker
    ENV USERSWAP_THRASH_TIME=off USERSWAP_COMPRESS=${compress})
  test_add(read_only.${compress} ${diskless} READ_ONLY
    STDERR "^[^\n]*Read-only[^\n]*compressed[^\n]*\n$")
  test_add(tmpfs.${compress} ${diskless} USERSWAP_DIR=. TMPFS 256M
    STDERR "^[^\n]*in RAM[^\n]*\n$")
endforeach()
set(idle ${command} QUIET ENV USERSWAP_LORM=32M)
test_add(helper ${idle} CASES idle_process_shrinks)
test_add(helper.logged ${idle} USERSWAP_LOG=log CASES idle_process_shrinks)
test_add(helper ${idle} USERSWAP_COMPRESS=on ENGINES none CASES idle_pool_shrinks)

test_add(read_ahead COMMAND read_ahead_test ENGINES none QUIET ENV ${fast} USERSWAP_COMPRESS=off
  CASES buffer_gives_way short_streams_back_off useless_bursts_back_off)
