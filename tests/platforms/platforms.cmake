# The jobs in this folder are run by scripts/check-platforms.
test_add(demo.fails_if_nothing_is_paged ENGINES none FILES ${PROJECT_SOURCE_DIR}/scripts
  COMMAND sh -c "printf '#!/bin/sh\\nshift 3 && exec \"$@\"' >idle && chmod +x idle &&
                 $TEST_FILES/scripts/demo idle"
  ENV DEMO_LINES=500000 EXIT 1 STDERR "did not hold")
test_add(place COMMAND platforms/place_test.sh CASES overlays read_only ENGINES none KEEP_USER
  WITH_COMMAND FILES platforms/place_test.sh platforms/common.sh ENV LC_ALL=C
  LABELS no-sanitize) # ASan's malloc hides the library's from the doctor's probes
