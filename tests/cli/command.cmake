add_executable(static_program cli/static_program.c)
target_link_options(static_program PRIVATE -static)

set(command_test COMMAND python3 cli/command_test.py WITH_COMMAND
  FILES cli/command_test.py static_program ${PROJECT_SOURCE_DIR}/docs/settings.md)
test_add(command ${command_test} ENGINES none
  CASES conventions settings_are_documented completion environment bad_settings statuses refusals
    awkward_place signals terminal)
test_add(command ${command_test} CASES library_stats)

# ASan's own memory would count in the program's peak RSS, and its malloc hides the library's from
# the doctor's probes.
test_add(command ${command_test} CASES run_stats reservation_is_not_managed LABELS no-sanitize)
test_add(command ${command_test} CASES compression_is_shown ENGINES docker LABELS no-sanitize)
test_add(command ${command_test} CASES doctor ENGINES none LABELS no-sanitize)
test_add(command ${command_test} CASES doctor_in_container ENGINES docker TMPFS 64M CAP 192M
  LABELS no-sanitize)
test_add(command ${command_test} CASES doctor_without_a_disk ENGINES docker READ_ONLY
  LABELS no-sanitize)
test_add(command ${command_test} CASES doctor_on_mappings ENGINES docker LABELS no-sanitize)
test_add(command ${command_test} CASES doctor_on_programs ENGINES none CAP 192M
  FILES $<TARGET_FILE:statics_test> LABELS no-sanitize)

set(exported ${PROJECT_SOURCE_DIR}/include/userswap.h userswap_shared userswap_static)
test_add(exports COMMAND bash cli/exports.sh ${exported} FILES cli/exports.sh ${exported}
  ENGINES none)
