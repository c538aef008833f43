// What the host tells a kernel. Two compilers read these layouts, so they have no padding.
#pragma once

namespace vortex::cuda {

// The most threads in a block. A sum may take fewer, and an inverse takes this many.
constexpr int kMostThreads = 256;
// The threads of a block that must go through a whole cloud of points alone.
constexpr int kWideBlock = 512;

// A batch of sums. The sources of each member are cut into `shares`, and its targets are dealt
// out to `lanes`. One thread adds up one share of the sources at one lane's targets.
struct SumArguments {
  const void* targets;    // [member][target][channel]
  const void* sources;    // [member][source][channel]
  const void* smoothing;  // [member]
  const void* change;     // [member], of the smoothing. Only a tangent reads it
  void* parts;            // [member][share][target][channel], to be added up over the shares
  // From one member's numbers to the next's. It is 0 for an operand that all members share.
  long long target_stride, source_stride, smoothing_stride, change_stride;
  unsigned members, shares, lanes;
  int target_count, source_count;
  int same;  // whether target i is the very point that is source i
};
static_assert(sizeof(SumArguments) == 96, "host and card must agree on the layout");

// The targets or the sources of a tree sum.
struct Cloud {
  const void* given;  // [member][point][channel]
  void* results;      // [member][point][channel], if there is a sum at these points
  long long given_stride, result_stride;
  // Where its arrays lie in a member's scratch, in bytes.
  long long nodes, orders, keys, rows, proxies, measures, picks, sample;
  int count, width;
  int depth;   // the level of its leaves. The root's is 0
  int shares;  // of the other cloud, in the direct sum at this one's sample
  // Of this launch: the blocks that work on this cloud, their first level, and that past their last.
  int blocks, level, below, unused;
};

// One launch of a batch of tree sums.
struct TreeArguments {
  Cloud targets, sources;
  const void *smoothing, *change;  // as in a direct sum
  void* scratch;                   // [member][byte]
  void* report;                    // [member][attempts, pairs, whether it was direct]
  long long smoothing_stride, change_stride, scratch_stride;
  double tolerance, first_aim;
  int same;
  int is_last;
};
static_assert(sizeof(TreeArguments) == 336, "host and card must agree on the layout");

// A batch of square matrices. One block inverts each.
struct InverseArguments {
  const void* matrices;  // [member][row][column]
  void* inverses;
  int rows;
  int in_shared_memory;  // whether a whole matrix fits there, beside a row and a column
};
static_assert(sizeof(InverseArguments) == 24, "host and card must agree on the layout");

}  // namespace vortex::cuda
