# What `cmake --install` and CPack put where. The installed tree can be moved as a whole.
include(CMakePackageConfigHelpers)

set(generated ${PROJECT_BINARY_DIR}/generated)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/userswap)
set(summary "Swap in user space: run programs under a limit of resident memory")

# The man page and the completion script come from the command's own tables.
file(MAKE_DIRECTORY ${generated})
add_custom_command(OUTPUT ${generated}/userswap.1 ${generated}/userswap.bash
  COMMAND userswap_cli manual > ${generated}/userswap.1
  COMMAND userswap_cli completion > ${generated}/userswap.bash
  DEPENDS userswap_cli VERBATIM)
add_custom_target(userswap_generated ALL DEPENDS ${generated}/userswap.1)

file(RELATIVE_PATH includedir_from_libdir
  ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(${CMAKE_CURRENT_LIST_DIR}/userswap.pc.in ${generated}/userswap.pc @ONLY)
write_basic_package_version_file(${generated}/userswap-config-version.cmake
  COMPATIBILITY SameMajorVersion)

set_target_properties(userswap_shared PROPERTIES EXPORT_NAME userswap)
set_target_properties(userswap_static PROPERTIES EXPORT_NAME static)
install(TARGETS userswap_cli)
install(TARGETS userswap_shared userswap_static EXPORT userswap
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT userswap NAMESPACE userswap:: FILE userswap-targets.cmake DESTINATION ${package_dir})
install(FILES ${CMAKE_CURRENT_LIST_DIR}/userswap-config.cmake
  ${generated}/userswap-config-version.cmake DESTINATION ${package_dir})
install(FILES include/userswap.h TYPE INCLUDE)
install(FILES ${generated}/userswap.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES ${generated}/userswap.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES docs/userswap.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
install(FILES ${generated}/userswap.bash RENAME userswap
  DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC PATTERN "*.3" EXCLUDE)

set(CPACK_GENERATOR DEB TGZ)
set(CPACK_PACKAGE_CONTACT "The userswap developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY ${summary})
set(CPACK_PACKAGE_DESCRIPTION
  "Pages an unmodified program's memory to a file, without root or a swap device.")
set(CPACK_SYSTEM_NAME Linux-${USERSWAP_PROCESSOR})
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION utils)
if(CMAKE_CROSSCOMPILING) # dpkg-shlibdeps knows only this machine's libraries
  execute_process(COMMAND ${CMAKE_C_COMPILER} -E -dM -include features.h -x c /dev/null
    OUTPUT_VARIABLE glibc_macros)
  string(REGEX MATCH "__GLIBC_MINOR__ ([0-9]+)" glibc_minor "${glibc_macros}")
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libc6 (>= 2.${CMAKE_MATCH_1})")
else()
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
endif()
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
include(CPack)
