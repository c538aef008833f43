// A binary tree of tight boxes, each with a Chebyshev grid that can stand in for its points.
#pragma once
#include <numeric>

#include "boxes.h"
#include "problem.h"

namespace vortex {

struct Node : Box<double> {
  int64_t first, count;
  int child = 0;  // the first of two; 0 in a leaf

  Node(int64_t first, int64_t count) : Box{}, first(first), count(count) {}
  bool has_grid() const { return grid_size() < count; }
};

// The Lagrange basis of a box's grid.
class Grid {
 public:
  explicit Grid(const Box<double>& box) : box_(box) {
    for (int a = 0; a < 3; ++a) {
      for (int k = 0; k < box.grid[a]; ++k) axes_[a].place(k, box.grid[a]);
      for (int k = 0; k < box.grid[a]; ++k) axes_[a].weigh(k, box.grid[a]);
    }
  }

  template <class T>
  Rows<T> points(int width) const {
    Rows<T> rows{std::vector<T>(box_.grid_size() * width), width};
    for (int g = 0, places[3]; g < box_.grid_size(); ++g) {
      box_.unravel(g, places);
      for (int a = 0; a < 3; ++a) rows[g][a] = box_.centre[a] + box_.half[a] * axes_[a].nodes[places[a]];
    }
    return rows;
  }

  // Writes the value at `x` of each grid point's basis function.
  template <class T>
  void basis(const T* x, T* values) const {
    double line[3][kMaxDegree];
    for (int a = 0; a < 3; ++a) axes_[a].basis(box_, a, x[a], line[a]);
    for (int i = 0; i < box_.grid[0]; ++i)
      for (int j = 0; j < box_.grid[1]; ++j)
        for (int k = 0; k < box_.grid[2]; ++k) *values++ = line[0][i] * line[1][j] * line[2][k];
  }

 private:
  const Box<double>& box_;
  Axis<double> axes_[3];
};

template <class T>
struct Tree {
  std::vector<Node> boxes;     // breadth first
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
        Node& box = boxes[first + k];
        fit(box);
        box.choose_grid(smoothing, tolerance);
        if (box.count > leaf_size) below[k] = part(box);
      });
      levels.push_back(boxes.size());
      for (size_t k = 0; k < below.size(); ++k) {
        const Node box = boxes[first + k];
        if (below[k] == 0 || below[k] == box.count) continue;  // a leaf, or points that coincide
        boxes[first + k].child = boxes.size();
        boxes.push_back({box.first, below[k]});
        boxes.push_back({box.first + below[k], box.count - below[k]});
      }
    }
  }

 private:
  void fit(Node& box) const {
    T low[3], high[3];
    for (int a = 0; a < 3; ++a) low[a] = high[a] = rows[box.first][a];
    for (int64_t i = box.first; i < box.first + box.count; ++i)
      for (int a = 0; a < 3; ++a)
        low[a] = std::min(low[a], rows[i][a]), high[a] = std::max(high[a], rows[i][a]);
    box.fit(low, high);
  }

  // Puts first the rows below the middle of the longest side, and counts them.
  int64_t part(const Node& box) {
    const int a = std::max_element(box.half, box.half + 3) - box.half;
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
