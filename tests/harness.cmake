# Building and registering tests. Relative paths start at tests/.
#
# test_program(<target> SOURCES <file>... [LINK none|static|shared|internal]
#              [LIBRARIES <library>...] [DEFINITIONS <definition>...])
#   A program with the strict warnings, threads and support/support.h. LINK none (the default) is
#   for preloading; internal is static with the headers of src/ and preload/, for unit tests.
#
# test_add(<name> COMMAND <target or program> [<argument>...] [<option>...])
#   Registers <name>[.<case>][.<engine>]. Each runs through support/launch: in a fresh directory on
#   disk, never as root, with no inherited USERSWAP_* variable and no descriptor above 2. Exit
#   status 77 skips.
#     CASES <case>...    one test for each, with the case as the last argument (see RUN_CASES)
#     ENGINES <e>...     default "uffd mprotect". Also "docker" (auto, under a filter like
#                        Docker's), or "none" for a single test that sets no engine. "mprotect" and
#                        "docker" each bring a twin, such as "docker-old", without guard markers
#     PRELOAD            puts the library in LD_PRELOAD
#     ENV <NAME=value>...
#     FILES <target, file or directory>...
#                        what else the test reads. The unprivileged user may be unable to reach this
#                        tree, so they are copied into $TEST_FILES, and an argument or ENV value
#                        that is one of them, or its full path, names the copy
#     WITH_COMMAND       sets $TEST_COMMAND to the userswap command. $TEST_LIBRARY is always set
#     TIMEOUT <seconds>  default 60
#     CAP <size>         a hard memory cap without swap; skips where there can be none
#     TMPFS <size>       the directory is a file system of that size; skips where there can be none
#     READ_ONLY          the directory, /tmp and /var/tmp cannot be written; skips without root
#     MAX_RSS <size>     fails if the peak RSS was larger
#     EXIT <status> | SIGNAL <name, as SEGV>      how it must end; default EXIT 0
#     STDOUT <regex>, STDERR <regex>              POSIX extended; must match somewhere
#     QUIET              stderr must stay empty. Whether thrashing lasts long enough for its warning
#                        depends on the machine's load, so that is off unless ENV sets its time
#     NO_FILES_LEFT      the directory must be empty afterwards
#     KEEP_USER          stays root if it was
#     CROWD              it keeps dozens of processes busy, and would starve a test run beside it
#     LABELS <label>...
#
#   test_program(mmap_test SOURCES preload/mmap_test.c)
#   test_add(mmap COMMAND mmap_test CASES fixed shrink PRELOAD ENV USERSWAP_LORM=2M MAX_RSS 16M)
#
# test_missing(<name> <what>)
#   Stands in for tests that cannot be built or run without <what>, and skips, so that they do not
#   vanish unnoticed.

find_package(Threads REQUIRED)

set(test_includes
  ${PROJECT_SOURCE_DIR}/tests ${PROJECT_SOURCE_DIR}/tests/support/${USERSWAP_PROCESSOR})
add_library(test_flags INTERFACE)
target_include_directories(test_flags INTERFACE ${test_includes} ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(test_flags INTERFACE _GNU_SOURCE)
target_compile_options(test_flags INTERFACE
  -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wundef
  $<$<BOOL:${USERSWAP_WERROR}>:-Werror>)

add_library(test_support STATIC support/support.c support/maps.c support/refuse.c
  support/${USERSWAP_PROCESSOR}/processor.c)
target_link_libraries(test_support PUBLIC test_flags Threads::Threads)

add_executable(launch support/launch/main.c support/launch/options.c support/launch/scratch.c
  support/launch/cap.c support/launch/verdict.c)
target_link_libraries(launch PRIVATE test_support)

function(test_program target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "LINK" "SOURCES;LIBRARIES;DEFINITIONS")
  add_executable(${target} ${arg_SOURCES})
  target_compile_definitions(${target} PRIVATE ${arg_DEFINITIONS})
  target_link_libraries(${target} PRIVATE test_support ${arg_LIBRARIES})
  add_dependencies(${target} launch)
  if(arg_LINK STREQUAL "internal")
    target_include_directories(${target} PRIVATE
      $<TARGET_PROPERTY:userswap_flags,INTERFACE_INCLUDE_DIRECTORIES> ${PROJECT_SOURCE_DIR}/preload)
    target_link_libraries(${target} PRIVATE userswap_internal)
  elseif(arg_LINK MATCHES "^(static|shared)$")
    target_link_libraries(${target} PRIVATE userswap_${arg_LINK})
  elseif(arg_LINK AND NOT arg_LINK STREQUAL "none")
    message(FATAL_ERROR "test_program(${target}): unknown LINK ${arg_LINK}")
  endif()
endfunction()

# The full path of a target's file, or of a path that starts at tests/.
function(test_full_path item result)
  if(TARGET ${item})
    set(${result} $<TARGET_FILE:${item}> PARENT_SCOPE)
  elseif(IS_ABSOLUTE ${item} OR item MATCHES "^\\$<")
    set(${result} ${item} PARENT_SCOPE)
  else()
    set(${result} ${PROJECT_SOURCE_DIR}/tests/${item} PARENT_SCOPE)
  endif()
endfunction()

# Turns the options that test_add has parsed into the launcher's `flags` and the `command`.
macro(test_translate_options)
  set(flags --timeout ${arg_TIMEOUT} --library $<TARGET_FILE:userswap_shared>
    --file $<TARGET_SONAME_FILE:userswap_shared>)
  foreach(option CAP TMPFS MAX_RSS EXIT SIGNAL STDOUT STDERR PRELOAD QUIET NO_FILES_LEFT KEEP_USER
      READ_ONLY)
    string(TOLOWER "--${option}" flag)
    string(REPLACE "_" "-" flag ${flag})
    if(option IN_LIST switches)
      if(arg_${option})
        list(APPEND flags ${flag})
      endif()
    elseif(DEFINED arg_${option})
      string(REPLACE ";" "$<SEMICOLON>" value "${arg_${option}}")
      list(APPEND flags "${flag}=${value}")
    endif()
  endforeach()
  if(arg_QUIET)
    list(PREPEND arg_ENV USERSWAP_THRASH_TIME=off)
  endif()
  foreach(setting IN LISTS arg_ENV)
    if(setting MATCHES "^([^=]+)=(.+)$" AND CMAKE_MATCH_2 IN_LIST arg_FILES)
      test_full_path(${CMAKE_MATCH_2} path)
      set(setting "${CMAKE_MATCH_1}=${path}")
    endif()
    list(APPEND flags --env "${setting}")
  endforeach()
  list(GET arg_COMMAND 0 program)
  if(TARGET ${program})
    list(APPEND arg_FILES ${program})
  endif()
  if(arg_WITH_COMMAND OR program STREQUAL "userswap_cli")
    list(APPEND flags --file $<TARGET_FILE:userswap_cli>
      --env TEST_COMMAND=$<TARGET_FILE:userswap_cli>)
  endif()
  foreach(item IN LISTS arg_FILES)
    test_full_path(${item} path)
    list(APPEND flags --file ${path})
  endforeach()
  set(command)
  foreach(word IN LISTS arg_COMMAND)
    if(word IN_LIST arg_FILES)
      test_full_path(${word} word)
    endif()
    string(REPLACE ";" "$<SEMICOLON>" word "${word}")
    list(APPEND command "${word}")
  endforeach()
endmacro()

function(test_add name)
  set(switches PRELOAD QUIET NO_FILES_LEFT KEEP_USER READ_ONLY WITH_COMMAND CROWD)
  cmake_parse_arguments(PARSE_ARGV 1 arg "${switches}"
    "TIMEOUT;CAP;TMPFS;MAX_RSS;EXIT;SIGNAL;STDOUT;STDERR" "COMMAND;CASES;ENGINES;ENV;FILES;LABELS")
  if(arg_UNPARSED_ARGUMENTS OR NOT DEFINED arg_COMMAND)
    message(FATAL_ERROR "test_add(${name}): no COMMAND, or stray '${arg_UNPARSED_ARGUMENTS}'")
  endif()
  if(NOT arg_TIMEOUT)
    set(arg_TIMEOUT 60)
  endif()
  if(NOT arg_ENGINES)
    set(arg_ENGINES uffd mprotect)
  endif()
  list(TRANSFORM arg_ENGINES REPLACE "^(mprotect|docker)$" "\\1;\\1-old")
  if(NOT DEFINED arg_CASES)
    set(arg_CASES -)
  endif()
  test_translate_options()
  # The launcher's own limit comes first, so that it can clean up.
  math(EXPR backstop "${arg_TIMEOUT} + 30")
  foreach(case IN LISTS arg_CASES)
    if(case STREQUAL "-")
      set(case)
    endif()
    foreach(engine ${arg_ENGINES})
      set(choice --engine ${engine})
      if(engine STREQUAL "none")
        set(choice)
        set(engine)
      endif()
      string(JOIN . test ${name} ${case} ${engine})
      # By its file, or a cross build would run it under the emulator.
      add_test(NAME ${test} COMMAND $<TARGET_FILE:launch> ${choice} ${flags} -- ${command} ${case})
      set_tests_properties(${test} PROPERTIES
        SKIP_RETURN_CODE 77 TIMEOUT ${backstop} LABELS "${arg_LABELS}" RUN_SERIAL ${arg_CROWD})
    endforeach()
  endforeach()
endfunction()

function(test_missing name what)
  add_test(NAME ${name} COMMAND sh -c "echo 'skipped: ${what} is not installed'; exit 77")
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77)
endfunction()
