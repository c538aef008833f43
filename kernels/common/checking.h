// How a tree is held to its tolerance: by a direct sum at a sample of the targets.
//
// The tree's error is a share of the terms, and these may nearly cancel: a smooth curve hardly moves
// itself. So no rule chosen beforehand can bound the error as a share of the result. The grids are
// chosen for an *aim*, which is tightened until the sample agrees.
#pragma once
#include "sampling.h"

namespace vortex {

// The sample's error must be this far within the tolerance, since it only estimates the whole.
constexpr double kMargin = 3;
constexpr int kAttempts = 3;
// Each derivative of the kernel costs the interpolation about a digit.
constexpr double kDerived = 0.1;

// Sums of squares over all targets: of the error and of the direct sum as the sample estimates them,
// and of the tree's result.
struct Squares {
  double error, sample, whole;

  // A difference whose square underflows must not pass for none.
  DEVICE void add(double found, double direct, double weight) {
    error += weight * (found - direct) * (found - direct) + (found == direct ? 0 : 1e-300);
    sample += weight * direct * direct;
  }

  // The error over the size. Neither a sample that has hit a peak nor an overflow must flatter it.
  DEVICE double misfit() const {
    const double size = lesser(sample, whole);
    return error == 0 ? 0 : size > 0 && size < 1e300 ? sqrt(error / size) : 1e300;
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
