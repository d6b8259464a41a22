# Policies, traces, the simulator and the report.
set(USERSWAP_TRACES "" CACHE PATH "A folder with libCacheSim's cloudPhysicsIO.txt and .csv")
if(NOT USERSWAP_TRACES AND IS_DIRECTORY ${PROJECT_SOURCE_DIR}/../shared/traces)
  set(USERSWAP_TRACES ${PROJECT_SOURCE_DIR}/../shared/traces)
endif()

file(GLOB simulation_sources CONFIGURE_DEPENDS
  ${PROJECT_SOURCE_DIR}/src/cli/sim/*.c ${PROJECT_SOURCE_DIR}/src/cli/report/*.c)
add_library(test_simulation STATIC ${simulation_sources} policy/commands.c
  ${PROJECT_SOURCE_DIR}/src/cli/common/cli.c ${PROJECT_SOURCE_DIR}/src/cli/common/help.c)
target_link_libraries(test_simulation PRIVATE userswap_flags userswap_internal)

foreach(name policies pageout_rules reference_strings trace_files live observers)
  test_program(policy_${name} SOURCES policy/${name}.c LINK internal LIBRARIES test_simulation)
endforeach()

test_add(policy COMMAND policy_policies ENGINES none CASES textbook nothing_beats_opt
  more_frames_never_hurt_lru_or_opt reference_bits_lose_nothing_to_watching
  only_dirty_pages_are_written s3fifo_resists_a_scan queues_survive_an_unruly_host)
foreach(form txt csv)
  set(trace)
  if(USERSWAP_TRACES)
    set(path ${USERSWAP_TRACES}/cloudPhysicsIO.${form})
    set(trace FILES ${path} ENV TEST_TRACE=${path})
  endif()
  test_add(policy.${form} COMMAND policy_policies ENGINES none CASES published ${trace})
endforeach()
test_add(policy.rule COMMAND policy_pageout_rules ENGINES none CASES starts_at_five
  gains_three_plus_references stops_at_sixty_four idle_loses_one scanned_goes_to_active_rear
  zero_goes_to_inactive_rear referenced_is_reactivated dirty_gets_one_more_trip
  dirty_is_then_flushed_once clean_goes_to_free_rear invalid_is_free_at_once
  frames_come_from_free_front touch_rescues_from_free pressure_runs_until_a_frame_is_found
  period_ages_and_frees_only_when_full fat_halves fat_idle_goes_to_active_front
  fat_zero_goes_to_inactive_front fat_frees_by_parity fat_visits_a_page_once)
test_add(policy.strings COMMAND policy_reference_strings ENGINES none
  CASES accepted refused ids_keep_parity)

test_add(trace COMMAND policy_trace_files ENGINES none QUIET
  FILES policy/version-1.trace policy/version-2.trace policy/version-3.trace
  ENV TEST_TRACE=policy/version-1.trace TEST_TRACE_2=policy/version-2.trace
    TEST_TRACE_3=policy/version-3.trace
  CASES round_trip version_1_stays_readable version_2_stays_readable version_3_stays_readable is_compact survives_a_kill
  any_prefix_is_readable damage_is_named a_new_run_replaces_the_old a_child_has_its_own_file
  a_pattern_names_each_process exec_continues_with_new_pages a_file_in_use_is_left_alone)
test_add(trace.sizes_follow_its_pages ENGINES none QUIET FILES policy/version-3.trace
  COMMAND userswap_cli simulate --policy fifo --frames 256 --lorm 1M,4M policy/version-3.trace
  STDOUT "fifo +256 +4.0 MiB[^\n]*\nfifo +64 +1.0 MiB[^\n]*\n$")
test_add(trace COMMAND policy_trace_files ENGINES none CASES a_failed_write_only_warns
  STDERR "^userswap: cannot write the trace test.trace: File too large.$")

set(script COMMAND bash policy/command.sh WITH_COMMAND FILES policy/command.sh)
test_add(simulate ${script} ENGINES none CASES table json access_time mistakes progress)
test_add(report ${script} patterns ENGINES none CASES report_of_a_string report_in_a_browser)
test_add(report ${script} patterns CASES advice_for_a_hot_set advice_for_a_sweep)

foreach(policy fifo lru second-chance clock pageout fat-chance s3fifo)
  set(live COMMAND policy_live ENV USERSWAP_POLICY=${policy})
  if(policy MATCHES "fifo$|lru|second-chance|clock")
    test_add(policy.${policy} ${live} CASES loads_as_simulated_live)
  endif()
  if(policy MATCHES "^fifo|second-chance|clock")
    test_add(policy.${policy} ${live} CASES loads_as_simulated)
  endif()
  foreach(mode exact fast)
    test_add(policy.${policy}.${mode} ${live} USERSWAP_MODE=${mode} USERSWAP_SCAN_PERIOD=10ms
      CASES keeps_data_among_threads)
  endforeach()
endforeach()
test_add(policy COMMAND policy_live CASES switches_while_running
  ENV USERSWAP_SCAN_PERIOD=10ms USERSWAP_WORKING_SET=10ms)
test_add(policy COMMAND policy_live CASES hot_set_is_read_less)
test_add(trace COMMAND policy_live CASES trace_replays_the_run
  ENV USERSWAP_POLICY=clock USERSWAP_TRACE=run.trace)

set(daemon COMMAND policy_observers QUIET ENV USERSWAP_POLICY=pageout)
test_add(daemon ${daemon} USERSWAP_LOG=daemon.log USERSWAP_SCAN_PERIOD=off
  CASES log_adds_up_to_the_statistics)
test_add(daemon ${daemon} USERSWAP_LOG=syslog:log.socket USERSWAP_SCAN_PERIOD=10ms
  CASES idle_program_is_scanned_to_syslog)
test_add(daemon ${daemon} USERSWAP_LOG=daemon.log USERSWAP_SCAN_PERIOD=10ms ENGINES auto
  CASES periodic_log_takes_no_descriptor a_child_has_its_own_daemon)
test_add(working_set COMMAND policy_observers CASES working_set_follows_phases
  ENV USERSWAP_WORKING_SET=200ms)
test_add(working_set COMMAND policy_observers CASES working_set_leaves_huge_pages_whole
  ENV USERSWAP_WORKING_SET=150ms USERSWAP_MODE=fast)
# From the page cache, a load can cost less than its signal, which does not count as a stall.
test_add(thrashing COMMAND policy_observers
  ENV USERSWAP_LOG=warnings USERSWAP_THRASH_TIME=100ms USERSWAP_IO=direct
  CASES a_loop_that_just_misses_is_thrashing random_refaults_are_thrashing
  streaming_is_not_thrashing)
test_add(policy COMMAND policy_observers ENGINES none CASES access_time_is_the_textbooks)
