// The card's tree, as it lies in a sum's scratch.
//
// XLA needs fixed shapes, so the tree's shape follows from the count of points alone. Its leaves
// hold kLeaf points each, and every box gives half of its leaves to each child. Node 1 is the root,
// and node k has children 2k and 2k + 1. Only the order of the points depends on where they are.
//
// A sum is a fixed row of launches, in which the host never learns a result:
//
//     split    once a level     halves each box at the median of its longest side
//     spread   each attempt     puts the strengths on the boxes' grids
//     walk     each attempt     sums, with a warp for each leaf of targets
//     pick     first attempt    chooses a few targets, as sampling.h describes
//     sample   first attempt    sums directly at those
//     judge    each attempt     compares with the sample, and ends the attempts or tightens the aim
//     walk     once             sums directly, if no attempt has served
//
// A launch that is not needed reads `Progress`, and returns.
#pragma once
#include "arguments.h"
#include "boxes.h"
#include "machine.h"
#include "sampling.h"

namespace vortex::cuda {

constexpr int kTargetsInALeaf = 2;  // of each thread
constexpr int kLeaf = kWarp * kTargetsInALeaf;
// A grid has room for half as many points as its box holds, up to so many. That keeps the scratch
// linear. A box whose grid would not fit has none, and is opened.
constexpr int kLargestGrid = 4096;

// Sums of sizes over some sources: of s, and in a tangent of ds and of s dy.
template <class T>
struct Mass {
  T strength, change, dipole;
  DEVICE void add(const Mass& more) { strength += more.strength, change += more.change, dipole += more.dipole; }
};

template <class T>
struct Node {
  Box<T> box;
  int first, count;  // of its points, in the tree's order
  int proxies;       // the points of its grid, or 0 if it has none
  long long first_proxy;
  Mass<T> mass;  // if it has a grid
};

enum State : int { kTrying, kMet, kDirect, kNotANumber };

// It lies at the start of each member's scratch.
struct Progress {
  double aim;
  unsigned long long pairs;  // that the threads have gone through, idle ones too
  int attempts;
  State state;
};

// The first of the points of a level's k-th box. With k = 2^level it is their count.
DEVICE int first_point(const Cloud& cloud, int level, long long k) {
  const long long leaves = (cloud.count + kLeaf - 1) / kLeaf;
  return int(lesser<long long>(cloud.count, kLeaf * (k * leaves >> level)));
}

// Likewise of the rows that are kept for its grid. Those of all levels lie one after another.
DEVICE long long first_proxy(const Cloud& cloud, int level, long long k) {
  long long rows = lesser<long long>(first_point(cloud, level, k) / 2, k * kLargestGrid);
  for (int above = 0; above < level; ++above)
    rows += lesser<long long>(cloud.count / 2, (1LL << above) * kLargestGrid);
  return rows;
}

DEVICE int level_of(int node) {
  int level = 0;
  while (node >>= 1) ++level;
  return level;
}

// One cloud of one member.
template <class T>
struct Tree {
  Cloud cloud;
  char* scratch;

  DEVICE Node<T>* nodes() const { return reinterpret_cast<Node<T>*>(scratch + cloud.nodes); }
  // Each point's place among the given rows, as a level finds them. Those of two levels are kept.
  DEVICE int* order(int level) const {
    return reinterpret_cast<int*>(scratch + cloud.orders) + (long long)(level % 2) * cloud.count;
  }
  DEVICE int* final_order() const { return order(cloud.depth + 1); }
  DEVICE unsigned* keys() const { return reinterpret_cast<unsigned*>(scratch + cloud.keys); }
  DEVICE T* rows() const { return reinterpret_cast<T*>(scratch + cloud.rows); }
  DEVICE T* proxies() const { return reinterpret_cast<T*>(scratch + cloud.proxies); }
  DEVICE T* measures() const { return reinterpret_cast<T*>(scratch + cloud.measures); }
  DEVICE Pick* picks() const { return reinterpret_cast<Pick*>(scratch + cloud.picks); }
  DEVICE T* sample() const { return reinterpret_cast<T*>(scratch + cloud.sample); }
};

// What a block works on. Each member has its targets' blocks, and then its sources'.
template <class T>
struct Task {
  unsigned member;
  int item;            // the block's number among those of its cloud
  bool is_first;       // of all the member's blocks
  Tree<T> own, other;  // that cloud, and the other one
  T smoothing, change;

  DEVICE Task(const TreeArguments& a, const Block& block) {
    const unsigned blocks = a.targets.blocks + a.sources.blocks;
    member = block.index() / blocks, item = block.index() % blocks, is_first = item == 0;
    const bool of_targets = item < a.targets.blocks;
    item -= of_targets ? 0 : a.targets.blocks;
    char* scratch = static_cast<char*>(a.scratch) + member * a.scratch_stride;
    own = Tree<T>{of_targets ? a.targets : a.sources, scratch};
    other = Tree<T>{of_targets ? a.sources : a.targets, scratch};
    smoothing = static_cast<const T*>(a.smoothing)[member * a.smoothing_stride];
    change = static_cast<const T*>(a.change)[member * a.change_stride];
  }

  DEVICE Progress& progress() const { return *reinterpret_cast<Progress*>(own.scratch); }
  // Once the trees are built.
  DEVICE State state() const {
    const T size = own.nodes()[1].box.radius + other.nodes()[1].box.radius + smoothing;
    return size - size == 0 ? progress().state : kNotANumber;
  }
  DEVICE const T* given(const Tree<T>& tree) const {
    return static_cast<const T*>(tree.cloud.given) + member * tree.cloud.given_stride;
  }
  // The sum at a cloud's points, in their given order.
  DEVICE T* results(const Tree<T>& tree) const {
    return static_cast<T*>(tree.cloud.results) + member * tree.cloud.result_stride;
  }
};

}  // namespace vortex::cuda
