# The launcher itself: it must be able to fail a test, or every other result means nothing.
function(launch_must_fail name)
  add_test(NAME launch.${name} COMMAND $<TARGET_FILE:launch> ${ARGN})
  set_tests_properties(launch.${name} PROPERTIES WILL_FAIL TRUE TIMEOUT 30)
endfunction()
launch_must_fail(wrong_status --exit 3 -- true)
launch_must_fail(wrong_signal --signal SEGV -- sh -c "exit 139")
launch_must_fail(wrong_stderr --stderr absent -- sh -c "echo other >&2")
launch_must_fail(not_quiet --quiet -- sh -c "echo noise >&2")
launch_must_fail(too_large --max-rss 8M -- dd if=/dev/zero of=/dev/null bs=32M count=1)
launch_must_fail(too_slow --timeout 1 --signal KILL -- sleep 20)
launch_must_fail(litter --no-files-left -- touch litter)

test_add(launch.unprivileged COMMAND sh -c "touch file; test -r \"$TEST_LIBRARY\" && id -u"
  ENGINES none STDOUT "^[1-9]")
test_add(launch.cap_kills COMMAND dd if=/dev/zero of=/dev/null bs=64M count=1
  ENGINES none CAP 16M SIGNAL KILL)
test_add(launch.tmpfs_fills COMMAND dd if=/dev/zero of=file bs=1M count=2
  ENGINES none ENV LC_ALL=C TMPFS 1M EXIT 1 STDERR "No space")
test_add(launch.read_only COMMAND sh -c "id -u; mktemp -p . || mktemp -p /tmp || mktemp -p /var/tmp"
  ENGINES none ENV LC_ALL=C READ_ONLY EXIT 1 STDOUT "^[1-9]" STDERR "(Read-only.*){3}")

test_program(refuse_test SOURCES support/refuse_test.c)
test_add(launch.no_markers COMMAND refuse_test ENGINES mprotect-old docker-old)
