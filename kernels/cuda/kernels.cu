// The direct sums and the inverse. NVRTC compiles this file once for each VORTEX_PRECISION, and each
// count VORTEX_VARIANT of targets in a thread. Their names end as in velocity_float64_4.
#include "inverse.h"
#include "naming.h"
#include "sums.h"

#define SUM_KERNEL(kind, Pair)                                                         \
  KERNEL(kind, kMostThreads)(const SumArguments arguments) {                           \
    sum<VORTEX_PRECISION, Pair<VORTEX_PRECISION>, VORTEX_VARIANT>(arguments, Block{}); \
  }
VORTEX_EACH_SUM(SUM_KERNEL)

KERNEL(inverse, kMostThreads)(const InverseArguments arguments) {
  invert<VORTEX_PRECISION>(arguments, Block{});
}
