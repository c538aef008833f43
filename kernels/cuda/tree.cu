// The stages of the fast sum, which tree.h lists. NVRTC compiles this file once for each
// VORTEX_PRECISION. Their names end as in walk_velocity_float64_tree.
#include "naming.h"
#include "tree_check.h"
#include "tree_split.h"
#include "tree_spread.h"

#define STAGE_KERNEL(stage, threads, kind, Pair)                         \
  KERNEL(stage##_##kind, threads)(const TreeArguments arguments) {       \
    stage<VORTEX_PRECISION, Pair<VORTEX_PRECISION>>(arguments, Block{}); \
  }
#define TREE_KERNELS(kind, Pair)                   \
  STAGE_KERNEL(sample, kSampleThreads, kind, Pair) \
  STAGE_KERNEL(spread, kMostThreads, kind, Pair)   \
  STAGE_KERNEL(walk, kWarp, kind, Pair)            \
  STAGE_KERNEL(judge, kWideBlock, kind, Pair)
VORTEX_EACH_TREE_SUM(TREE_KERNELS)

KERNEL(split, kWideBlock)(const TreeArguments arguments) { split<VORTEX_PRECISION>(arguments, Block{}); }
KERNEL(pick, kWideBlock)(const TreeArguments arguments) { pick<VORTEX_PRECISION>(arguments, Block{}); }
