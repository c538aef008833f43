// A binary tree of tight boxes, each with a Chebyshev grid that can stand in for its points.
#pragma once
#include <array>
#include <numeric>

#include "problem.h"

namespace vortex {

constexpr int kMaxDegree = 24;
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
  // The bound is pessimistic; the constants are fitted so that sheets and clouds meet tolerance.
  void choose_grid(double smoothing, double tolerance) {
    for (int a = 0; a < 3; ++a) {
      const double distance = std::max(kReach * radius, smoothing) / half[a];
      const double points = (1.1 - 0.78 * std::log(tolerance)) / std::asinh(distance);
      grid[a] = half[a] > 0 ? std::clamp(int(std::ceil(points)), 1, kMaxDegree) : 1;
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

  Tree(const Rows<T>& points, double smoothing, double tolerance)
      : boxes{{0, points.size()}}, order(points.size()), rows(points) {
    const int64_t leaf_size = int64_t(24 * std::log10(1 / tolerance)) + 16;
    std::iota(order.begin(), order.end(), 0);
    for (int done = 0; done < int(boxes.size()); levels.push_back(done))
      for (const int end = boxes.size(); done < end; ++done) {
        fit(boxes[done]);
        boxes[done].choose_grid(smoothing, tolerance);
        if (boxes[done].count > leaf_size) split(done);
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

  void split(int index) {
    const Box box = boxes[index];
    const int a = std::max_element(box.half.begin(), box.half.end()) - box.half.begin();
    int64_t cut = box.first;
    for (int64_t i = box.first; i < box.first + box.count; ++i)
      if (rows[i][a] < box.centre[a]) {
        std::swap_ranges(rows[i], rows[i] + rows.width, rows[cut]);
        std::swap(order[i], order[cut++]);
      }
    const int64_t below = cut - box.first;
    if (below == 0 || below == box.count) return;  // the points coincide
    boxes[index].child = boxes.size();
    boxes.push_back({box.first, below});
    boxes.push_back({cut, box.count - below});
  }
};

}  // namespace vortex
