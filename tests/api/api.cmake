# The linked API, watched from outside.
add_library(test_observe STATIC api/observe.c)
target_link_libraries(test_observe PUBLIC test_support)
foreach(name exact region map crash thread fallback swap_file probe)
  test_program(api_${name} SOURCES api/${name}_test.c LINK static LIBRARIES test_observe)
endforeach()
test_program(api_process SOURCES api/process_test.c LINK internal LIBRARIES test_observe)
test_program(api_shared SOURCES api/region_test.c LINK shared LIBRARIES test_observe)

test_add(api.exact COMMAND api_exact QUIET CASES default_limit one_page_a_fault belady
  lowering_evicts_oldest eviction_is_global freeing_makes_room fresh_pages_are_clean
  clean_evictions_write_nothing file_grows_by_pages page_keeps_its_slot slots_are_reused
  file_name_and_mode file_removed_at_exit)
test_add(api.exact COMMAND api_exact QUIET ENGINES docker CASES default_limit)
test_add(api.shared COMMAND api_shared QUIET NO_FILES_LEFT CASES malloc_is_left_alone pins)
test_program(api_shared_map SOURCES api/map_test.c LINK shared LIBRARIES test_observe)
test_add(api.shared COMMAND api_shared_map PRELOAD QUIET CASES remains_keep_their_file)
test_add(api.crash COMMAND api_crash QUIET CASES dies_at_the_instruction earlier_handler_is_called)
test_add(api.crash COMMAND api_crash SIGNAL SEGV TIMEOUT 10
  CASES wild_pointer use_after_free executing_data sent_signal)

foreach(mode exact fast)
  set(setting ENV USERSWAP_MODE=${mode})
  test_add(api.${mode} COMMAND api_region ${setting} QUIET NO_FILES_LEFT CASES sizes_round_up
    many_regions private_and_anonymous no_old_data file_stays_within_live_regions metadata_is_small
    hundred_gibibytes instruction_spans_pages errno_survives_faults pins statistics
    policy_can_change bad_arguments)
  test_add(api.${mode}.map COMMAND api_map ${setting} QUIET CASES offset_is_ignored
    appending_descriptor appending_later short_file_is_extended written_on_eviction
    clean_pages_are_not_written written_on_sync written_at_exit descriptor_may_be_closed
    child_keeps_no_stale_changes)
  test_add(api.${mode} COMMAND api_process ${setting} QUIET CASES earlier_fork_handlers
    unpinned_during_fork pinned_file_is_not_inherited pinned_closed_page_is_saved
    failing_file_spares_the_others child_changes_engine_on_managed_stack)
  test_add(api.${mode}.threads COMMAND api_thread ${setting} QUIET NO_FILES_LEFT
    CASES no_increment_is_lost any_thread_may_call all_make_progress)
  test_add(api.${mode}.swap_file COMMAND api_swap_file ${setting}
    CASES symlink_is_not_followed hard_link_is_not_written exec_inherits_nothing)
  test_add(api.${mode}.swap_file COMMAND api_swap_file ${setting} KEEP_USER TIMEOUT 10
    CASES foreign_file_is_not_used same_process_id)
endforeach()

set(setting ENV USERSWAP_MODE=fast)
test_add(api.fast COMMAND api_process ${setting} QUIET
  CASES scattered_references no_mapping_left pin_past_the_end)
test_add(api.fast COMMAND api_process ${setting} QUIET CASES no_mapping_to_free LABELS no-sanitize)
test_add(api.fast.map COMMAND api_map ${setting} QUIET CASES streams_a_large_file)
test_add(api.fast.swap_file COMMAND api_swap_file ${setting} CASES nothing_is_left never_has_a_name)
test_add(api.fallback COMMAND api_fallback ${setting} QUIET
  CASES nothing_missing no_huge_pages no_proc_mem no_aio no_tmpfile no_fallocate no_direct_io
    no_kind_of_access)

target_link_options(api_probe PRIVATE -Wl,--wrap=getauxval)
test_add(api.probe COMMAND api_probe ENGINES none CASES unknown_page_size
  STDERR "^userswap: cannot start: pages of 262144 bytes are not supported")
test_add(api.probe COMMAND api_probe ENGINES none QUIET CASES engine_follows_write_protection)

# The header, with only the flags that its callers are promised.
function(header_test name source)
  add_executable(${name} ${source})
  target_compile_options(${name} PRIVATE ${ARGN} -Wall -Wextra -Werror)
  target_link_libraries(${name} PRIVATE userswap_static)
  test_add(api.${name} COMMAND ${name} ENGINES none QUIET NO_FILES_LEFT)
endfunction()
header_test(header_c18 api/header_test.c -std=c18)
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  configure_file(api/header_test.c header_test.cpp COPYONLY)
  header_test(header_cxx ${CMAKE_CURRENT_BINARY_DIR}/header_test.cpp -std=c++11)
else()
  test_missing(api.header_cxx "a C++ compiler")
endif()
