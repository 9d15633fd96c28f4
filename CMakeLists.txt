cmake_minimum_required(VERSION 3.20)
project(modulant LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
option(MODULANT_AVX2 "On x86-64, build the AVX2 kernels beside the baseline ones" ON)
option(MODULANT_UNITY "Compile the kernels' files in two groups, which halves the time" ON)
set(MODULANT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "modulant needs GCC's vector extensions: on Windows, set CXX=clang++ "
    "and CMAKE_GENERATOR=Ninja")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
# Eigen comes from the pinned build requirement, never from the system.
find_package(Eigen3 3.4.1 EXACT CONFIG REQUIRED
  PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake
  NO_CMAKE_SYSTEM_PATH NO_SYSTEM_ENVIRONMENT_PATH NO_CMAKE_PACKAGE_REGISTRY)

# An extension module from the sources in cpp/bindings/<folder>. Further arguments are flags.
function(modulant_module name folder)
  file(GLOB sources CONFIGURE_DEPENDS cpp/bindings/${folder}/*.cpp)
  if(NOT sources)
    return()
  endif()
  pybind11_add_module(${name} NO_EXTRAS ${sources})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${MODULANT_UNITY} UNITY_BUILD_MODE GROUP)
  target_include_directories(${name} PRIVATE cpp)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen Threads::Threads)
  target_compile_definitions(${name} PRIVATE MODULANT_MODULE=${name} EIGEN_MPL2_ONLY)
  target_compile_options(${name} PRIVATE -O2 -Wall -Wextra -fno-math-errno -fopenmp-simd ${ARGN})
  if(MODULANT_SANITIZE)
    # Optimizing instrumented kernels, or inlining the checks, takes longer than the tests do.
    target_compile_options(${name} PRIVATE
      -fsanitize=${MODULANT_SANITIZE} -fno-sanitize-recover=all -Og -g1 -UNDEBUG
      $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
    target_link_options(${name} PRIVATE -fsanitize=${MODULANT_SANITIZE})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION modulant/engine)
endfunction()

# The files of a group share their templates and their headers.
file(GLOB kernels cpp/bindings/kernels/*.cpp)
set_source_files_properties(${kernels} PROPERTIES UNITY_GROUP tables)
set_source_files_properties(cpp/bindings/kernels/events.cpp cpp/bindings/kernels/ticks.cpp
  PROPERTIES UNITY_GROUP events)

# One binary per instruction set: Eigen code built with different flags must never meet.
modulant_module(_kernels_baseline kernels)
if(MODULANT_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  modulant_module(_kernels_avx2 kernels -mavx2 -mfma -ffp-contract=fast)
endif()

# The short jobs come last, where they keep all cores busy to the end.
modulant_module(_core core)
modulant_module(_jumps jumps)
modulant_module(_points points)

if(TARGET _kernels_avx2)
  target_compile_definitions(_core PRIVATE MODULANT_WITH_AVX2)
  # Few processors run the baseline kernels then, so these trade some speed for a quicker build.
  target_compile_definitions(_kernels_baseline PRIVATE MODULANT_FEW_STATES=2)
  if(WIN32 AND CMAKE_CXX_SIMULATE_ID STREQUAL "MSVC")
    # Microsoft's runtime lacks what __builtin_cpu_supports reads.
    execute_process(COMMAND ${CMAKE_CXX_COMPILER} --rtlib=compiler-rt -print-libgcc-file-name
      OUTPUT_VARIABLE builtins OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
    target_link_libraries(_core PRIVATE "${builtins}")
  endif()
endif()
