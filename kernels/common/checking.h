// How a tree is held to its tolerance: by a direct sum at a sample of the targets.
//
// The tree's error is a share of the terms, and these may nearly cancel: a smooth curve hardly moves
// itself. So no rule chosen beforehand can bound the error as a share of the result. The grids are
// chosen for an *aim*, which is tightened until the sample agrees.
#pragma once
#include "portable.h"

namespace vortex {

constexpr int kSamples = 192;
// The sample's error must be this far within the tolerance, since it only estimates the whole.
constexpr double kMargin = 3;
constexpr int kAttempts = 3;
// Each derivative of the kernel costs the interpolation about a digit.
constexpr double kDerived = 0.1;

// The place of sample k among n targets in the tree's order. Each lies in a stretch of its own, at
// a place that the golden ratio sets, so that no period of a mesh can hide from all of them.
DEVICE long long sampled(int k, int samples, long long n) {
  const double golden = 0.618034 * k;
  return (long long)((k + (golden - int(golden))) * (double(n) / samples));
}

// Sums of squares: of the error and of the direct sum at the sample, and of the whole result.
struct Squares {
  double error, sample, whole;

  // The error over the size. A sample that has hit a peak must not flatter it.
  DEVICE double misfit(double sampled_share) const {
    const double size = lesser(sample, whole * sampled_share);
    return error == 0 ? 0 : size > 0 ? sqrt(error / size) : 1e300;
  }
};

// The larger of two misfits, or a NaN if either is one.
DEVICE double worse(double a, double b) { return b > a || b != b ? b : a; }

// Whether a misfit meets the tolerance. If not, it tightens the aim by what is missing, and more.
DEVICE bool meets(double tolerance, double misfit, double& aim) {
  const double excess = kMargin * misfit / tolerance;
  if (excess <= 1) return true;
  aim /= 4 * excess;
  return false;
}

// Whether to try an aim after so many attempts. If not, the direct sum is as quick, or the only way.
template <class T>
DEVICE bool is_worth_trying(double aim, int attempts) {
  return attempts < kAttempts && aim > (sizeof(T) == 8 ? 2.2e-16 : 1.2e-7);
}

}  // namespace vortex
