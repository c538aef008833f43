// The velocity's derivatives from the sums that the tree can make.
//
// The tree can only interpolate what is linear in what the sources carry. kMoments and kDipole are,
// and the tangent and the cotangent are put together from them.
#pragma once
#include <array>

#include "problem.h"

namespace vortex {

// Some channels of each row.
template <class T>
Rows<T> channels(const Rows<T>& rows, int width) {
  Rows<T> part{std::vector<T>(rows.size() * width), width};
  for (int64_t i = 0; i < rows.size(); ++i) std::copy_n(rows[i], width, part[i]);
  return part;
}

// The plain sum of sources (y, s) at the positions of some targets.
template <class T>
Problem<T> plain(const Problem<T>& p, const Rows<T>& targets, const Rows<T>& sources) {
  return {channels(targets, 3), channels(sources, 6), p.smoothing2, 0, p.same};
}

// From a tangent's sources (y, s, dy, ds) to (y, ds, s dy_x, s dy_y, s dy_z).
template <class T>
Problem<T> dipoles(const Problem<T>& p) {
  Rows<T> rows{std::vector<T>(p.sources.size() * 15), 15};
  for (int64_t j = 0; j < rows.size(); ++j)
    for (int c = 0; c < 3; ++c) {
      const T* source = p.sources[j];
      rows[j][c] = source[c], rows[j][3 + c] = source[9 + c];
      for (int k = 0; k < 3; ++k) rows[j][6 + 3 * k + c] = source[3 + c] * source[6 + k];
    }
  return {channels(p.targets, 3), rows, p.smoothing2, 0, p.same};
}

// du_c/dx_k from a target's moments: (sum of w3 s) x e_k, less 3 times the sum of w5 (s x d) d_k.
template <class T>
double slope(const T* moments, int c, int k) {
  const double turning = c == k ? 0 : (k == (c + 2) % 3 ? 1 : -1) * moments[3 + (3 - c - k)];
  return turning - 3.0 * moments[9 + 3 * k + c];
}

// Adds to a target's tangent what its own move dx and the change of the smoothing give.
template <class T>
void add_pushed(const T* moments, const T* dx, T smoothing2_tangent, T* tangent) {
  for (int c = 0; c < 3; ++c) {
    double sum = tangent[c] - 1.5 * smoothing2_tangent * moments[6 + c];
    for (int k = 0; k < 3; ++k) sum += slope(moments, c, k) * dx[k];
    tangent[c] = sum;
  }
}

// The gradient of g . u by the target's position, and twice that by smoothing^2.
template <class M, class T>
std::array<double, 4> pulled(const M* moments, const T* g) {
  std::array<double, 4> found{};
  for (int c = 0; c < 3; ++c) {
    for (int k = 0; k < 3; ++k) found[k] += g[c] * slope(moments, c, k);
    found[3] -= 3.0 * g[c] * moments[6 + c];
  }
  return found;
}

}  // namespace vortex
