# The rest of this folder is run by scripts/check-platforms.
test_add(demo.fails_if_nothing_is_paged ENGINES none FILES ${PROJECT_SOURCE_DIR}/scripts
  COMMAND sh -c "printf '#!/bin/sh\\nshift 3 && exec \"$@\"' >idle && chmod +x idle &&
                 $TEST_FILES/scripts/demo idle"
  ENV DEMO_LINES=500000 EXIT 1 STDERR "did not hold")
