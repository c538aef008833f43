// The inner loops, built once per instruction set and chosen at run time.
#pragma once
#include <cstdint>

namespace vortex {

// Target arrays are channel-major, with a stride that is a multiple of the widest vector.
constexpr int64_t kPad = 16;
// The most sources that a two-sided loop takes at a time.
constexpr int64_t kTwoSidedTile = 64;

// With d = target - source and w = (|d|^2 + smoothing^2)^(-3/2), and leaving out 1/(4 pi):
enum Sum {
  kVelocity,   // s x d w
  kPotential,  // s w^(1/3)
  kTangent,    // the derivative of kVelocity along given changes of all its inputs
  kMoments,    // kVelocity and the sums that make up its gradient at the target
  kDipole,     // the derivative of kVelocity along changes of the sources alone
  kSegment,    // the exact straight segment
  kSums
};

// Channels of a target and of a source, positions included, and of the result.
struct Channels {
  int target, source, result;
};
constexpr Channels kChannels[kSums] = {{3, 6, 3},  {3, 6, 3},  {6, 12, 3},
                                       {3, 6, 18}, {3, 15, 3}, {3, 7, 3}};

// A point moves with itself, so its own term adds nothing to a derivative. Its two halves are each
// as large as 1/smoothing^3, though, and would swamp the rest before they cancel.
constexpr bool leaves_out_self(Sum sum) { return sum == kTangent || sum == kMoments || sum == kDipole; }
constexpr int64_t kNoSelf = int64_t(1) << 60;

// One block of work. Lengths are scaled so that the geometry has a size near 1.
template <class T>
struct Block {
  const T* targets;  // [channel][stride]
  T* results;        // [channel][stride], added to
  int64_t stride, target_count;
  const T* sources;  // [source][channel]
  int64_t source_count;
  T smoothing2, smoothing2_tangent;
  int64_t self;  // target i is the very point that is source i + self
};

template <class T>
struct Loops {
  void (*sum[kSums])(const Block<T>&);
  // Two-sided loops also add to a result for each source.
  // Targets hold (x, s). Targets and sources both get their velocity, from one weight a pair.
  void (*mutual)(const Block<T>&, T* source_results);
  // Targets hold (x, cotangent) and get (d/dx, 2 d/dsmoothing^2). Sources get (d/dy, d/ds).
  void (*cotangent)(const Block<T>&, T* source_results);
  // Overwrites an n x n matrix with its inverse.
  void (*invert)(T* matrix, int64_t n);
};

struct LoopSet {
  Loops<float> f32;
  Loops<double> f64;
};

extern const LoopSet portable, avx2, avx512;

}  // namespace vortex
