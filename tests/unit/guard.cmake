# The system's own list of calls, as rows for guard_table_test.
execute_process(COMMAND ${CMAKE_C_COMPILER} -E -dM -include asm/unistd.h -x c /dev/null
  OUTPUT_VARIABLE guard_macros)
string(REGEX MATCHALL "define __NR_[a-z0-9_]+" guard_calls "${guard_macros}")
list(FILTER guard_calls EXCLUDE REGEX "__NR_(syscalls|arch_specific_syscall)$") # bounds, not calls
list(TRANSFORM guard_calls REPLACE "define __NR_([a-z0-9_]+)" "{__NR_\\1, \"\\1\"},")
list(JOIN guard_calls "\n" guard_calls)
file(GENERATE OUTPUT ${CMAKE_CURRENT_BINARY_DIR}/guard/system_calls.def CONTENT "${guard_calls}\n")

test_program(guard_table_test LINK internal SOURCES unit/guard_table_test.c
  ${PROJECT_SOURCE_DIR}/preload/guard/systable.c ${PROJECT_SOURCE_DIR}/preload/guard/filter.c)
target_include_directories(guard_table_test PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/guard)
test_add(guard.table COMMAND guard_table_test ENGINES none)
