// Spreads the strengths within each box over its grid. One block serves one box.
//
// A launch serves up to kTier levels. Those of the lowest tier read the points themselves. The
// others read what stands in for the boxes at the top of the tier below, so no block has long to go.
#pragma once
#include "tree.h"
#include "tree_kinds.h"

namespace vortex::cuda {

constexpr int kTier = 8;
constexpr int kRowsAtOnce = 32;

template <class T, class Kind>
struct SpreadMemory {
  static constexpr int kCarried = Kind::Far::kSource - 3;
  Node<T> node;
  Axis<T> axes[3];
  // The odd length keeps the threads that write these in different banks of the memory.
  T basis[kRowsAtOnce][3][kMaxDegree + 1];
  T carried[kRowsAtOnce][kCarried];
  Mass<T> masses[kRowsAtOnce];  // each that of every kRowsAtOnce-th source so far
};

// Chooses the grid, and writes its points with no strength yet. It is false if there is none.
template <class T, class Kind>
DEVICE bool lay_out(const Block& block, const Task<T>& task, int index, SpreadMemory<T, Kind>& memory) {
  constexpr int kWidth = Kind::Far::kSource;
  const Tree<T>& tree = task.own;
  Node<T>& node = memory.node;
  block.each_thread([&](int thread) {
    if (thread < kRowsAtOnce) memory.masses[thread] = {};
    if (thread) return;
    const int level = level_of(index), k = index - (1 << level);
    node = tree.nodes()[index];
    node.box.choose_grid(fabs(task.smoothing), task.progress().aim);
    node.first_proxy = first_proxy(tree.cloud, level, k);
    const bool fits = node.first_proxy + node.box.grid_size() <= first_proxy(tree.cloud, level, k + 1);
    node.proxies = fits ? node.box.grid_size() : 0;
    tree.nodes()[index].first_proxy = node.first_proxy, tree.nodes()[index].proxies = node.proxies;
  });
  block.barrier();
  if (!node.proxies) return false;

  for (int pass = 0; pass < 2; ++pass) {
    block.each_thread([&](int thread) {
      const int a = thread / kMaxDegree, k = thread % kMaxDegree;
      if (a >= 3 || k >= node.box.grid[a]) return;
      if (pass == 0) memory.axes[a].place(k, node.box.grid[a]);
      else memory.axes[a].weigh(k, node.box.grid[a]);
    });
    block.barrier();
  }
  block.each_thread([&](int thread) {
    for (int g = thread; g < node.proxies; g += block.size()) {
      T* row = tree.proxies() + (node.first_proxy + g) * kWidth;
      int places[3];
      node.box.unravel(g, places);
      UNROLLED for (int a = 0; a < 3; ++a)
        row[a] = node.box.centre[a] + node.box.half[a] * memory.axes[a].nodes[places[a]];
      UNROLLED for (int c = 3; c < kWidth; ++c) row[c] = 0;
    }
  });
  return true;
}

// Adds up to kRowsAtOnce rows to the grid, which are sources or the points of other grids.
// A thread keeps to the grid points that it has laid out.
template <class T, class Kind>
DEVICE void add_rows(const Block& block, const T* rows, int count, bool are_proxies, T* grid,
                     SpreadMemory<T, Kind>& memory) {
  constexpr int kWidth = Kind::Far::kSource, kCarried = kWidth - 3;
  const Box<T>& box = memory.node.box;
  block.each_thread([&](int thread) {
    const int j = thread % kRowsAtOnce, a = thread / kRowsAtOnce;
    if (j >= count) return;
    const T* row = rows + j * (are_proxies ? kWidth : Kind::Near::kSource);
    if (a < 3) memory.axes[a].basis(box, a, row[a], memory.basis[j][a]);
    if (a == 3 && !are_proxies) {
      Kind::carried(row, memory.carried[j]);
      memory.masses[j].add(Kind::mass(memory.carried[j]));
    }
    if (a == 3 && are_proxies)
      for (int c = 0; c < kCarried; ++c) memory.carried[j][c] = row[3 + c];
  });
  block.barrier();
  block.each_thread([&](int thread) {
    for (int g = thread; g < memory.node.proxies; g += block.size()) {
      int places[3];
      box.unravel(g, places);
      T sums[kCarried] = {};
      for (int j = 0; j < count; ++j) {
        const auto& basis = memory.basis[j];
        const T weight = basis[0][places[0]] * basis[1][places[1]] * basis[2][places[2]];
        UNROLLED for (int c = 0; c < kCarried; ++c) sums[c] += weight * memory.carried[j][c];
      }
      UNROLLED for (int c = 0; c < kCarried; ++c) grid[g * kWidth + 3 + c] += sums[c];
    }
  });
  block.barrier();
}

template <class T, class Pair>
DEVICE void spread(const TreeArguments& arguments, const Block& block) {
  using Kind = TreeKind<T, Pair>;
  constexpr int kWidth = Kind::Far::kSource;
  const Task<T> task(arguments, block);
  if (task.state() != kTrying) return;
  const Tree<T>& tree = task.own;
  const int index = (1 << tree.cloud.level) + task.item;
  auto& memory = *static_cast<SpreadMemory<T, Kind>*>(block.shared_memory());
  if (!lay_out(block, task, index, memory)) return;

  T* grid = tree.proxies() + memory.node.first_proxy * kWidth;
  const bool is_lowest = tree.cloud.below > tree.cloud.depth;
  const int down = is_lowest ? 0 : tree.cloud.below - level_of(index);
  Mass<T> mass{};
  NOT_UNROLLED for (int k = index << down; k < (index + 1) << down; ++k) {
    const Node<T>& part = is_lowest ? memory.node : tree.nodes()[k];
    const bool by_grid = !is_lowest && part.proxies;
    if (by_grid) mass.add(part.mass);
    const T* rows = by_grid ? tree.proxies() + part.first_proxy * kWidth
                            : tree.rows() + (long long)part.first * Pair::kSource;
    const int count = by_grid ? part.proxies : part.count, width = by_grid ? kWidth : Pair::kSource;
    NOT_UNROLLED for (int j = 0; j < count; j += kRowsAtOnce)
      add_rows(block, rows + (long long)j * width, lesser(kRowsAtOnce, count - j), by_grid, grid, memory);
  }
  block.each_thread([&](int thread) {
    if (thread) return;
    for (int j = 0; j < kRowsAtOnce; ++j) mass.add(memory.masses[j]);
    tree.nodes()[index].mass = mass;
  });
}

}  // namespace vortex::cuda
