cmake_minimum_required(VERSION 3.16)
project(userswap VERSION 0.1.0 LANGUAGES C)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
option(USERSWAP_WERROR "Treat warnings in the source as errors" OFF)
option(USERSWAP_BUILD_TESTS "Build the tests" ON)
option(USERSWAP_CHECKS "Assert the lock order and the page invariants at run time" OFF)
option(USERSWAP_SANITIZE "UBSan on everything; ASan on the command and the unit tests; checks" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# Each processor has a folder of this name in src/os, preload and tests/support.
set(USERSWAP_PROCESSOR ${CMAKE_SYSTEM_PROCESSOR})
if(NOT EXISTS ${PROJECT_SOURCE_DIR}/src/os/${USERSWAP_PROCESSOR}/machine.h)
  message(FATAL_ERROR "userswap builds for x86_64 and aarch64, not for ${USERSWAP_PROCESSOR}")
endif()

# UBSan traps instead of reporting: its runtime takes over signals, and so does the library.
if(USERSWAP_SANITIZE)
  add_compile_options(-fsanitize=undefined -fsanitize-undefined-trap-on-error)
endif()

# What every file under src/ and preload/ is compiled with.
add_library(userswap_flags INTERFACE)
target_include_directories(userswap_flags INTERFACE
  include src src/os/${USERSWAP_PROCESSOR} preload/${USERSWAP_PROCESSOR})
target_compile_definitions(userswap_flags INTERFACE
  _GNU_SOURCE USERSWAP_VERSION="${PROJECT_VERSION}"
  USERSWAP_CHECKS=$<OR:$<BOOL:${USERSWAP_CHECKS}>,$<BOOL:${USERSWAP_SANITIZE}>,$<CONFIG:Debug>>)
target_compile_options(userswap_flags INTERFACE
  -fvisibility=hidden -ftls-model=initial-exec -fno-plt -fdata-sections -ffunction-sections
  -U_FORTIFY_SOURCE
  -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wundef
  $<$<BOOL:${USERSWAP_WERROR}>:-Werror>)
# On arm64: landing pads, but no signed return addresses, whatever the distribution prefers. A
# program that changes its keys with prctl does so from inside a wrapper.
include(CheckCCompilerFlag)
check_c_compiler_flag("-Werror -mbranch-protection=bti" HAS_BRANCH_PROTECTION)
if(HAS_BRANCH_PROTECTION)
  target_compile_options(userswap_flags INTERFACE -mbranch-protection=bti)
endif()

file(GLOB_RECURSE USERSWAP_CORE_SOURCES CONFIGURE_DEPENDS src/*.c)
file(GLOB_RECURSE USERSWAP_CLI_SOURCES CONFIGURE_DEPENDS src/cli/*.c)
file(GLOB_RECURSE USERSWAP_PRELOAD_SOURCES CONFIGURE_DEPENDS preload/*.c)
list(REMOVE_ITEM USERSWAP_CORE_SOURCES ${USERSWAP_CLI_SOURCES})
set(other_processors x86_64 aarch64)
list(REMOVE_ITEM other_processors ${USERSWAP_PROCESSOR})
foreach(other ${other_processors})
  list(FILTER USERSWAP_CORE_SOURCES EXCLUDE REGEX "/${other}/[^/]*$")
  list(FILTER USERSWAP_PRELOAD_SOURCES EXCLUDE REGEX "/${other}/[^/]*$")
endforeach()

add_library(userswap_core OBJECT ${USERSWAP_CORE_SOURCES})
target_link_libraries(userswap_core PRIVATE userswap_flags)

# The core with all its names, for the command and the unit tests.
if(USERSWAP_SANITIZE)
  set(address_sanitizer -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_library(userswap_internal STATIC ${USERSWAP_CORE_SOURCES})
  target_link_libraries(userswap_internal PRIVATE userswap_flags)
  target_compile_options(userswap_internal PUBLIC ${address_sanitizer}
    $<$<C_COMPILER_ID:Clang>:-fsanitize=fuzzer-no-link>)
  target_link_options(userswap_internal PUBLIC ${address_sanitizer})
else()
  add_library(userswap_internal STATIC $<TARGET_OBJECTS:userswap_core>)
endif()

# Hidden names are still global in an archive, where `config` or `stats` would clash with a
# program's own. So the public archive is one object in which only the API is global.
add_custom_command(OUTPUT userswap.o
  COMMAND ${CMAKE_LINKER} -r -o userswap.o $<TARGET_OBJECTS:userswap_core>
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden userswap.o
  DEPENDS userswap_core $<TARGET_OBJECTS:userswap_core>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(userswap_static STATIC ${PROJECT_BINARY_DIR}/userswap.o)

add_library(userswap_shared SHARED $<TARGET_OBJECTS:userswap_core> ${USERSWAP_PRELOAD_SOURCES})
target_include_directories(userswap_shared PRIVATE preload)
target_link_libraries(userswap_shared PRIVATE userswap_flags ${CMAKE_DL_LIBS})
# The shim finds the functions that it hides at start-up, so their libraries must be there by then.
include(CheckFunctionExists)
check_function_exists(timer_create LIBC_IS_ONE_LIBRARY) # from glibc 2.34
if(NOT LIBC_IS_ONE_LIBRARY)
  target_link_libraries(userswap_shared PRIVATE -Wl,--no-as-needed pthread rt anl)
endif()
set(symbol_map ${PROJECT_SOURCE_DIR}/src/userswap.map)
# Lazy binding would run the loader inside the fault handler. The rest spares a short process
# faults and mappings: see BULKY, and the script, which only some linkers take.
target_link_options(userswap_shared PRIVATE -Wl,-z,now -Wl,-z,nodelete
  -Wl,--version-script=${symbol_map} -Wl,--hash-style=gnu -Wl,--sort-section=name)
set(layout_script ${PROJECT_SOURCE_DIR}/preload/first.ld)
set(layout -Wl,-z,noseparate-code -Wl,-T,${layout_script})
include(CheckCSourceCompiles)
set(CMAKE_REQUIRED_LIBRARIES ${layout})
check_c_source_compiles("int main(void) { return 0; }" LINKER_TAKES_LAYOUT)
unset(CMAKE_REQUIRED_LIBRARIES)
if(LINKER_TAKES_LAYOUT)
  target_link_options(userswap_shared PRIVATE ${layout})
endif()
set_target_properties(userswap_shared PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
  LINK_DEPENDS "${symbol_map};${layout_script}")

foreach(library userswap_static userswap_shared)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME userswap LINKER_LANGUAGE C)
  target_include_directories(${library} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
endforeach()

include(GNUInstallDirs)
file(RELATIVE_PATH libdir_from_bindir ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
add_executable(userswap_cli ${USERSWAP_CLI_SOURCES})
set_target_properties(userswap_cli PROPERTIES OUTPUT_NAME userswap)
target_link_libraries(userswap_cli PRIVATE userswap_flags userswap_internal)
target_compile_definitions(userswap_cli PRIVATE USERSWAP_LIBDIR="${libdir_from_bindir}"
  USERSWAP_SONAME="libuserswap.so.${PROJECT_VERSION_MAJOR}")

include(scripts/packaging/install.cmake)

if(USERSWAP_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
