cmake_minimum_required(VERSION 3.21)
project(cluttercast VERSION 1.0.0 DESCRIPTION "Subscribes to Cluttercast's radar clutter" LANGUAGES C)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
include(cmake/cluttercast-dependencies.cmake)

add_library(cluttercast
  source/ack.c source/broker.c source/decode.c source/hosts.c source/inbox.c source/mqtt_link.c
  source/samples.c source/subscriber.c source/unpack.c source/zmq_link.c)
add_library(cluttercast::cluttercast ALIAS cluttercast)
set_target_properties(cluttercast PROPERTIES
  C_STANDARD 11 C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_compile_options(cluttercast PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion)
target_include_directories(cluttercast PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(cluttercast PRIVATE
  PkgConfig::CLUTTERCAST_TRANSPORTS PkgConfig::CLUTTERCAST_MSGPACK Threads::Threads)

if(PROJECT_IS_TOP_LEVEL)
  add_executable(cluttercast-power example/power.c)
  target_link_libraries(cluttercast-power PRIVATE cluttercast::cluttercast)
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/cluttercast)
write_basic_package_version_file(cluttercast-config-version.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS cluttercast EXPORT cluttercast-targets)
install(EXPORT cluttercast-targets NAMESPACE cluttercast:: DESTINATION ${package_folder})
install(FILES include/cluttercast.h TYPE INCLUDE)
install(FILES
  cmake/cluttercast-config.cmake cmake/cluttercast-dependencies.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/cluttercast-config-version.cmake
  DESTINATION ${package_folder})
