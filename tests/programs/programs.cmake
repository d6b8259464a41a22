# Real programs. Those that are not installed are skipped.
option(USERSWAP_FULL_PROGRAMS "Test real programs at full size, which takes many minutes" OFF)

find_program(PROGRAMS_PYTHON python3)
if(PROGRAMS_PYTHON)
  foreach(program sort dd numpy xz python python-workers sqlite3 perl gawk node-buffers node-objects
      java redis g++ zstd git imagemagick php fortran pandoc rustc R samtools)
    add_test(NAME programs.${program}
      COMMAND ${PROGRAMS_PYTHON} -B ${CMAKE_CURRENT_LIST_DIR}/compare.py $<TARGET_FILE:launch>
        $<TARGET_FILE:userswap_shared> ${program} $<$<BOOL:${USERSWAP_FULL_PROGRAMS}>:--full>
      COMMAND_EXPAND_LISTS)
    set_tests_properties(programs.${program} PROPERTIES
      SKIP_RETURN_CODE 77 TIMEOUT 1600 LABELS programs)
  endforeach()
else()
  test_missing(programs.all python3)
endif()

find_program(PROGRAMS_JAVA java)
if(PROGRAMS_JAVA)
  test_add(programs.zgc COMMAND java -XX:+UseZGC -Xmx64m --version PRELOAD ENV USERSWAP_LORM=32M
    STDOUT "Server VM" LABELS programs)
else()
  test_missing(programs.zgc java)
endif()

find_program(PROGRAMS_STRESS_NG stress-ng)
if(PROGRAMS_STRESS_NG)
  foreach(stressor malloc mmap mremap madvise)
    test_add(programs.stress-ng COMMAND bash programs/stress.sh
      $<IF:$<BOOL:${USERSWAP_FULL_PROGRAMS}>,20,1> CASES ${stressor}
      FILES programs/stress.sh PRELOAD ENV USERSWAP_LORM=2M LABELS programs)
  endforeach()
else()
  test_missing(programs.stress-ng stress-ng)
endif()
