// A tree's box, and the Chebyshev grid that stands in for its points when seen from far.
//
// Far from a box the kernel K(x, y) is smooth in y, so K(x, y) = sum_g K(x, y_g) L_g(y), with the
// Lagrange basis L_g of a grid y_g. Sources (y, s) then act as the grid's points do with strengths
// S_g = sum L_g(y) s. That holds for any smoothing, and needs no other formula than the pair's.
#pragma once
#include "portable.h"

namespace vortex {

// The most points along one axis of a grid.
constexpr int kMaxDegree = 36;
// A grid may stand in at a smoothed distance of this many half-diagonals from its box.
constexpr double kReach = 1.25;

template <class R>
struct Box {
  R centre[3], half[3];
  R radius;     // half the diagonal
  int grid[3];  // points along each axis

  template <class T>
  DEVICE void fit(const T* low, const T* high) {
    UNROLLED for (int a = 0; a < 3; ++a)
      centre[a] = (R(low[a]) + high[a]) / 2, half[a] = (R(high[a]) - low[a]) / 2;
    radius = sqrt(half[0] * half[0] + half[1] * half[1] + half[2] * half[2]);
  }

  // The squared distance to a point, or to a box with these half sides about it.
  DEVICE R gap2(const R* point, const R* sides = nullptr) const {
    R sum = 0;
    UNROLLED for (int a = 0; a < 3; ++a) {
      const R gap = fabs(centre[a] - point[a]) - half[a] - (sides ? sides[a] : 0);
      if (gap > 0) sum += gap * gap;
    }
    return sum;
  }

  // Whether the grid may stand in, across a gap whose square plus smoothing^2 is this.
  DEVICE bool is_far(R smoothed_gap2) const {
    return R(kReach * kReach) * radius * radius <= smoothed_gap2;
  }

  // Interpolation along an axis converges like rho^-n, with rho set by the nearest singularity.
  // Smoothing moves that singularity off the real axis, and a thin axis needs few points.
  // With no smoothing few pairs are that near, and 0.78 of the digits are enough. A box within the
  // smoothing has the singularity right beside all of its points, and needs them all.
  DEVICE void choose_grid(double smoothing, double tolerance) {
    const double smoothed = radius > 0 ? lesser(1.0, smoothing / radius) : 1;
    const double digits = 1.1 - (0.78 + 0.2 * smoothed) * log(tolerance);
    UNROLLED for (int a = 0; a < 3; ++a) {
      const double distance = greater(kReach * radius, smoothing) / half[a];
      const double points = lesser<double>(kMaxDegree, ceil(digits / asinh(distance)));
      grid[a] = half[a] > 0 ? greater(int(points), 1) : 1;
    }
  }

  DEVICE int grid_size() const { return grid[0] * grid[1] * grid[2]; }

  // The place of grid point g along each axis.
  DEVICE void unravel(int g, int (&places)[3]) const {
    places[0] = g / grid[2] / grid[1], places[1] = g / grid[2] % grid[1], places[2] = g % grid[2];
  }
};

// The nodes along one axis of a grid, in [-1, 1], and their Lagrange basis.
template <class R>
struct Axis {
  R nodes[kMaxDegree], weights[kMaxDegree];

  // All n nodes must be placed before any is weighed.
  DEVICE void place(int k, int n) { nodes[k] = cospi((k + 0.5) / n); }
  DEVICE void weigh(int k, int n) {
    R product = 1;
    for (int j = 0; j < n; ++j)
      if (j != k) product *= nodes[k] - nodes[j];
    weights[k] = 1 / product;
  }

  // Writes the value of each node's basis function at a coordinate along axis a of a box.
  DEVICE void basis(const Box<R>& box, int a, R coordinate, R* values) const {
    const int n = box.grid[a];
    const R t = n > 1 ? (coordinate - box.centre[a]) / box.half[a] : 0;
    R left = 1, right = 1;
    for (int k = 0; k < n; ++k) values[k] = weights[k] * left, left *= t - nodes[k];
    for (int k = n - 1; k >= 0; --k) values[k] *= right, right *= t - nodes[k];
  }
};

}  // namespace vortex
