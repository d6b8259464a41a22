# Storage faults and failing system calls, on a copy of the core that has a hook in its OS layer.
add_library(userswap_inject STATIC ${USERSWAP_CORE_SOURCES} inject/inject.c)
target_compile_definitions(userswap_inject PRIVATE USERSWAP_INJECT)
target_include_directories(userswap_inject PRIVATE ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(userswap_inject PRIVATE userswap_flags)
foreach(name helper kernel storage sweep)
  test_program(inject_${name} SOURCES inject/${name}_test.c LIBRARIES test_observe userswap_inject)
endforeach()
foreach(name helper kernel)
  target_include_directories(inject_${name} PRIVATE
    $<TARGET_PROPERTY:userswap_flags,INTERFACE_INCLUDE_DIRECTORIES>)
endforeach()

foreach(mode exact fast)
  set(storage storage.${mode} COMMAND inject_storage ENV USERSWAP_MODE=${mode})
  test_add(${storage} CASES full_disk TMPFS 4M)
  test_add(${storage} CASES file_size_limit max_swap quota failing_disk sync_reports free_reports)
  test_add(${storage} CASES limit_lowered_later own_signal_is_kept own_signal_is_kept_at_the_limit)
  test_add(${storage} CASES short_transfers QUIET)
  test_add(${storage} CASES altered misplaced SIGNAL BUS STDERR "[0-9]\\.swap.*checksum")
  test_add(${storage} CASES truncated SIGNAL BUS STDERR "[0-9]\\.swap.*truncated")
  test_add(${storage} CASES unreadable SIGNAL BUS STDERR "[0-9]\\.swap.*Input/output error")
  # A sample; `scripts/soak inject` tries every call.
  set(step $<IF:$<STREQUAL:${mode},fast>,53,13>)
  test_add(inject.${mode} COMMAND inject_sweep CASES fails_once keeps_failing
    ENV USERSWAP_MODE=${mode} INJECT_STEP=${step})
endforeach()
test_add(storage.fast COMMAND inject_storage CASES altered_in_a_huge_frame ENV USERSWAP_MODE=fast
  SIGNAL BUS STDERR "[0-9]\\.swap.*checksum")
foreach(compress on off)
  test_add(storage.compress_${compress} COMMAND inject_storage ENGINES none
    CASES max_swap failing_disk short_transfers ENV USERSWAP_MODE=fast USERSWAP_COMPRESS=${compress})
endforeach()
test_add(storage.exact COMMAND inject_storage CASES room_comes_first QUIET)
test_add(kernel COMMAND inject_kernel CASES split_opens_zeros move_keeps_protection ENGINES uffd
  ENV USERSWAP_MODE=fast QUIET)
test_add(kernel COMMAND inject_kernel CASES slow_huge_pages_are_skipped slow_huge_pages_still_stream
  ENV USERSWAP_MODE=fast QUIET)
test_add(stalled_helper COMMAND inject_helper ENGINES none ENV USERSWAP_LORM=auto QUIET
  CASES grows_while_it_looks grows_while_it_trims fills_what_it_trims)
