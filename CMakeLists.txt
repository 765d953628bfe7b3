cmake_minimum_required(VERSION 3.16)
file(STRINGS python/bpic/_version.py version)
string(REGEX MATCH "[0-9.]+" version "${version}")
project(gr-bpic VERSION ${version} LANGUAGES NONE)

set(PYTHON_EXECUTABLE "" CACHE FILEPATH "A Python that can import GNU Radio; empty to search")
set(GR_PYTHON_DIR "" CACHE STRING "Where the packages go, relative to the prefix; empty for that Python's usual place")
option(BPIC_FETCH_DEPENDENCIES "Where that Python lacks Numba and the rest, install them privately with pip" ON)
option(BPIC_REGISTER "Where GNU Radio does not look in the prefix, run `bpic install-grc` for the installing account" ON)

set(python "${PYTHON_EXECUTABLE}")
if(NOT python)
    execute_process(COMMAND sh ${PROJECT_SOURCE_DIR}/scripts/find-python
                    OUTPUT_VARIABLE python OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT python)
        message(FATAL_ERROR "No Python can import GNU Radio 3.10. Install it, or pass -DPYTHON_EXECUTABLE=...")
    endif()
endif()

execute_process(COMMAND ${python} ${PROJECT_SOURCE_DIR}/cmake/probe.py folder ${CMAKE_INSTALL_PREFIX}
                OUTPUT_VARIABLE packages OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
    message(FATAL_ERROR "${python} does not run")
elseif(GR_PYTHON_DIR)
    set(packages "${GR_PYTHON_DIR}")
endif()
get_filename_component(packages_path "${packages}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")

set(runner "${python}")
set(environment "${CMAKE_INSTALL_PREFIX}/lib/gr-bpic/environment")
execute_process(COMMAND ${python} ${PROJECT_SOURCE_DIR}/cmake/probe.py missing
                OUTPUT_VARIABLE missing OUTPUT_STRIP_TRAILING_WHITESPACE)
if(missing AND BPIC_FETCH_DEPENDENCIES)
    set(runner "${environment}/bin/python")
    message(STATUS "${python} lacks ${missing}; installing will fetch them into ${environment}")
    execute_process(COMMAND ${python} ${PROJECT_SOURCE_DIR}/cmake/probe.py requirements
                    OUTPUT_FILE ${PROJECT_BINARY_DIR}/requirements.txt)
    configure_file(cmake/environment.cmake.in environment.cmake @ONLY)
    install(SCRIPT ${PROJECT_BINARY_DIR}/environment.cmake)
elseif(missing)
    message(WARNING "${python} lacks ${missing}, which gr-bpic needs")
endif()
message(STATUS "gr-bpic will run in ${runner}, from ${packages_path}")

configure_file(cmake/bpic.in bpic @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bpic DESTINATION bin)
install(DIRECTORY python/ DESTINATION ${packages} FILES_MATCHING PATTERN "*.py" PATTERN "*.txt" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gr-bpic/examples PATTERN __pycache__ EXCLUDE)
install(FILES MANIFEST.yml DESTINATION share/gnuradio/manifests/bpic)
file(WRITE ${PROJECT_BINARY_DIR}/grc-folder.txt "${CMAKE_INSTALL_PREFIX}/share/gnuradio/grc/blocks")
install(FILES ${PROJECT_BINARY_DIR}/grc-folder.txt DESTINATION ${packages}/bpic)

execute_process(COMMAND ${python} ${PROJECT_SOURCE_DIR}/cmake/probe.py unsearched ${CMAKE_INSTALL_PREFIX} ${packages_path}
                OUTPUT_VARIABLE unsearched OUTPUT_STRIP_TRAILING_WHITESPACE)
set(registers OFF)
if(unsearched AND BPIC_REGISTER)
    set(registers ON)
    install(CODE "
        if(\"\$ENV{DESTDIR}\" STREQUAL \"\")
            execute_process(COMMAND \"${CMAKE_INSTALL_PREFIX}/bin/bpic\" install-grc)
        endif()")
endif()

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_BINARY_DIR}/uninstall.cmake)

enable_testing()
add_test(NAME tests COMMAND ${PROJECT_SOURCE_DIR}/scripts/test -q)
set_tests_properties(tests PROPERTIES TIMEOUT 3600)
