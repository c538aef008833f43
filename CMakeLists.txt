cmake_minimum_required(VERSION 3.18)
project(vortexsim LANGUAGES NONE)

# The native kernels are optional: without them every sum runs in its JAX form.
include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler found: vortexsim will use its slower JAX kernels.")
  return()
endif()
enable_language(CXX)
if(MSVC)
  message(WARNING "The native kernels need GCC or Clang: vortexsim will use its JAX kernels.")
  return()
endif()

find_package(Python REQUIRED COMPONENTS Interpreter)
find_package(Threads REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE)

set(CMAKE_CXX_STANDARD 17)
# XLA's headers ask more of a compiler than our own code does, and the loops need its intrinsics.
include(CheckCXXSourceCompiles)
set(CMAKE_REQUIRED_INCLUDES "${JAXLIB}/include" "${CMAKE_SOURCE_DIR}/kernels/cpu"
    "${CMAKE_SOURCE_DIR}/kernels/common")
set(CMAKE_REQUIRED_LIBRARIES Threads::Threads)
check_cxx_source_compiles(
  "#include <checked.h>\n#include <parallel.h>\n#include <simd.h>\nint main() {}" COMPILER_SERVES)
if(NOT COMPILER_SERVES)
  message(WARNING "The C++ compiler is too old for the native kernels: vortexsim will use its JAX kernels.")
  return()
endif()

set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-fno-math-errno -ffp-contract=fast)
include_directories(kernels/common)

# The CUDA kernels are built here only for a CPU. For a card they ship as text, which NVRTC compiles
# at first use, and their handler opens the driver at run time. So this build needs no CUDA.
add_library(vortex_sums MODULE kernels/cpu/handler.cc kernels/cuda/host/handler.cc)
target_include_directories(vortex_sums SYSTEM PRIVATE "${JAXLIB}/include")
target_link_libraries(vortex_sums PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(vortex_sums PROPERTIES PREFIX "lib" SUFFIX ".so")

function(add_loops name)
  add_library(${name} OBJECT kernels/cpu/loops.cc)
  target_compile_definitions(${name} PRIVATE VORTEX_LOOP_SET=${name})
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(vortex_sums PRIVATE ${name})
endfunction()

add_loops(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_loops(avx2 -mavx2 -mfma)
  add_loops(avx512 -mavx512f -mfma)
  target_compile_definitions(vortex_sums PRIVATE VORTEX_X86)
endif()

install(TARGETS vortex_sums LIBRARY DESTINATION vortexsim_kernels)
install(DIRECTORY kernels/common/ kernels/cuda/ DESTINATION vortexsim_kernels/cuda_source PATTERN host EXCLUDE)
