// How a kernel is declared. A build defines VORTEX_PRECISION, which is float64 or float32, and
// VORTEX_VARIANT. Both end the names of its kernels.
#pragma once
#include "machine.h"

using namespace vortex::cuda;
using float64 = double;
using float32 = float;

#define JOINED(kind, precision, variant) kind##_##precision##_##variant
#define NAMED(kind, precision, variant) JOINED(kind, precision, variant)
// With a bound of one block, the assembler never spills a register to make room for more of them.
#define KERNEL(kind, threads) \
  extern "C" __global__ void __launch_bounds__(threads, 1) NAMED(kind, VORTEX_PRECISION, VORTEX_VARIANT)
