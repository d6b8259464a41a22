# The warning before a kill, and the line after it.
foreach(hog hog static_hog go_hog)
  test_program(${hog} SOURCES cli/hog.c)
endforeach()
target_link_options(static_hog PRIVATE -static)
target_link_options(go_hog PRIVATE -static)
target_compile_definitions(go_hog PRIVATE LIKE_GO)

set(watch_test COMMAND python3 -S cli/watch_test.py WITH_COMMAND CAP 48M LABELS no-sanitize
  FILES cli/watch_test.py hog static_hog go_hog)
test_add(watch ${watch_test} ENGINES none
  CASES static_child go_in_place_of_the_shell lost_environment stacks shared_memory tmpfs
    closed_stream_ends reaper_finds_no_child)
test_add(watch ${watch_test} CASES full_disk paging_is_no_alarm)
test_add(watch ${watch_test} CASES locked_pages KEEP_USER)
