// A binary tree of tight boxes, each with a Chebyshev grid that can stand in for its points.
#pragma once
#include <array>
#include <numeric>

#include "problem.h"

namespace vortex {

constexpr int kMaxDegree = 36;
// A grid may stand in at a smoothed distance of this many half-diagonals from its box.
constexpr double kReach = 1.25;

struct Box {
  int64_t first, count;
  int child = 0;  // the first of two; 0 in a leaf
  std::array<double, 3> centre{}, half{};
  std::array<int, 3> grid{};
  double radius = 0;

  int64_t grid_size() const { return grid[0] * grid[1] * grid[2]; }
  bool has_grid() const { return grid_size() < count; }

  double gap2(const Box& other) const {
    double sum = 0;
    for (int a = 0; a < 3; ++a) {
      const double gap = std::abs(centre[a] - other.centre[a]) - half[a] - other.half[a];
      if (gap > 0) sum += gap * gap;
    }
    return sum;
  }

  // Interpolation along an axis converges like rho^-n, with rho set by the nearest singularity.
  // Smoothing moves that singularity off the real axis, and a thin axis needs few points.
  // With no smoothing few pairs are that near, and 0.78 of the digits are enough. A box within the
  // smoothing has the singularity right beside all of its points, and needs them all.
  void choose_grid(double smoothing, double tolerance) {
    const double smoothed = radius > 0 ? std::min(1.0, smoothing / radius) : 1;
    const double digits = 1.1 - (0.78 + 0.2 * smoothed) * std::log(tolerance);
    for (int a = 0; a < 3; ++a) {
      const double distance = std::max(kReach * radius, smoothing) / half[a];
      const double points = std::min<double>(std::ceil(digits / std::asinh(distance)), kMaxDegree);
      grid[a] = half[a] > 0 ? std::max(int(points), 1) : 1;
    }
  }
};

// The Lagrange basis of a box's grid.
class Grid {
 public:
  explicit Grid(const Box& box) : box_(box) {
    for (int a = 0; a < 3; ++a) {
      const int n = box.grid[a];
      for (int k = 0; k < n; ++k) nodes_[a][k] = std::cos(kFourPi / 8 * (2 * k + 1) / n);
      for (int k = 0; k < n; ++k) {
        weights_[a][k] = 1;
        for (int j = 0; j < n; ++j)
          if (j != k) weights_[a][k] /= nodes_[a][k] - nodes_[a][j];
      }
    }
  }

  template <class T>
  Rows<T> points(int width) const {
    Rows<T> rows{std::vector<T>(box_.grid_size() * width), width};
    for (int64_t g = 0; g < rows.size(); ++g)
      for (int64_t a = 2, rest = g; a >= 0; rest /= box_.grid[a--])
        rows[g][a] = box_.centre[a] + box_.half[a] * nodes_[a][rest % box_.grid[a]];
    return rows;
  }

  // Writes the value at `x` of each grid point's basis function.
  template <class T>
  void basis(const T* x, T* values) const {
    double line[3][kMaxDegree];
    for (int a = 0; a < 3; ++a) {
      const int n = box_.grid[a];
      const double t = n > 1 ? (x[a] - box_.centre[a]) / box_.half[a] : 0;
      double left = 1, right = 1;
      for (int k = 0; k < n; ++k) line[a][k] = weights_[a][k] * left, left *= t - nodes_[a][k];
      for (int k = n - 1; k >= 0; --k) line[a][k] *= right, right *= t - nodes_[a][k];
    }
    for (int i = 0; i < box_.grid[0]; ++i)
      for (int j = 0; j < box_.grid[1]; ++j)
        for (int k = 0; k < box_.grid[2]; ++k) *values++ = line[0][i] * line[1][j] * line[2][k];
  }

 private:
  const Box& box_;
  double nodes_[3][kMaxDegree], weights_[3][kMaxDegree];
};

template <class T>
struct Tree {
  std::vector<Box> boxes;      // breadth first
  std::vector<int> levels{0};  // the first box of each level, and the end
  std::vector<int64_t> order;  // the original index of each row
  Rows<T> rows;                // sorted, so that a box holds a range

  // The boxes of one level are fitted and parted side by side.
  template <class Workers>
  Tree(const Rows<T>& points, double smoothing, double tolerance, Workers workers)
      : boxes{{0, points.size()}}, order(points.size()), rows(points) {
    const int64_t leaf_size = int64_t(24 * std::log10(1 / tolerance)) + 16;
    std::iota(order.begin(), order.end(), 0);
    for (int first = 0; first < int(boxes.size()); first = levels.back()) {
      std::vector<int64_t> below(boxes.size() - first);
      workers.each(below.size(), [&](int64_t k) {
        Box& box = boxes[first + k];
        fit(box);
        box.choose_grid(smoothing, tolerance);
        if (box.count > leaf_size) below[k] = part(box);
      });
      levels.push_back(boxes.size());
      for (size_t k = 0; k < below.size(); ++k) {
        const Box box = boxes[first + k];
        if (below[k] == 0 || below[k] == box.count) continue;  // a leaf, or points that coincide
        boxes[first + k].child = boxes.size();
        boxes.push_back({box.first, below[k]});
        boxes.push_back({box.first + below[k], box.count - below[k]});
      }
    }
  }

 private:
  void fit(Box& box) const {
    T low[3], high[3];
    for (int a = 0; a < 3; ++a) low[a] = high[a] = rows[box.first][a];
    for (int64_t i = box.first; i < box.first + box.count; ++i)
      for (int a = 0; a < 3; ++a)
        low[a] = std::min(low[a], rows[i][a]), high[a] = std::max(high[a], rows[i][a]);
    for (int a = 0; a < 3; ++a)
      box.centre[a] = (double(low[a]) + high[a]) / 2, box.half[a] = (double(high[a]) - low[a]) / 2;
    box.radius = std::hypot(box.half[0], box.half[1], box.half[2]);
  }

  // Puts first the rows below the middle of the longest side, and counts them.
  int64_t part(const Box& box) {
    const int a = std::max_element(box.half.begin(), box.half.end()) - box.half.begin();
    int64_t cut = box.first;
    for (int64_t i = box.first; i < box.first + box.count; ++i)
      if (rows[i][a] < box.centre[a]) {
        std::swap_ranges(rows[i], rows[i] + rows.width, rows[cut]);
        std::swap(order[i], order[cut++]);
      }
    return cut - box.first;
  }
};

}  // namespace vortex
