// The sum itself. A block is one warp, and takes one leaf of targets through the tree of sources.
//
// Its threads vote on each box, and so never part: they take its grid if it is far from all of their
// targets, and else open it. A node's number tells which comes next, so there is no stack or list.
#pragma once
#include "sums.h"
#include "tree.h"
#include "tree_kinds.h"

namespace vortex::cuda {

// The targets of one thread, which are rows of a tree, and their sums so far.
template <class T, class Pair>
struct Walker {
  T targets[kTargetsInALeaf][Pair::kTarget];
  int own[kTargetsInALeaf];  // the source that each one is, or -1
  T results[kTargetsInALeaf][Pair::kResult];
  T exposures[kTargetsInALeaf][2];

  // A direct sum takes the sources in their given order. Neighbours' terms, which cancel, then follow
  // each other, so it rounds as the plain one does and can show the tree's own rounding.
  DEVICE void take(int k, const Tree<T>& tree, int i, bool same, bool directly) {
    UNROLLED for (int c = 0; c < Pair::kTarget; ++c)
      targets[k][c] = tree.rows()[(long long)i * Pair::kTarget + c];
    UNROLLED for (int c = 0; c < Pair::kResult; ++c) results[k][c] = 0;
    exposures[k][0] = exposures[k][1] = 0;
    // The same points give the same two trees.
    own[k] = !(same && TreeKind<T, Pair>::kLeavesOutOwn) ? -1 : directly ? tree.final_order()[i] : i;
  }

  // A grid cannot leave out a point's own term, so it must not hold it.
  DEVICE bool is_near(const Node<T>& node, T smoothing2) const {
    bool near = false;
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      near |= !node.box.is_far(node.box.gap2(targets[k]) + smoothing2) ||
              (own[k] >= node.first && own[k] < node.first + node.count);
    return near;
  }

  // To a box whose grid is taken. That of coincident points is exact.
  DEVICE void expose(const Node<T>& node, T smoothing2, T change) {
    using Kind = TreeKind<T, Pair>;
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k) {
      const T y = node.box.radius > 0 ? rough_inverse_root(node.box.gap2(targets[k]) + smoothing2) : 0;
      exposures[k][0] += Kind::flat(node.mass) * y * y;
      exposures[k][1] += Kind::steep(node.mass, targets[k], change) * y * y * y;
    }
  }

  template <class Either>
  DEVICE void add(const Either& pair, const T* rows, int first, int end, bool may_hold_own) {
    Lane<T, Either, kTargetsInALeaf> lane{pair, {}, {}};
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k) {
      UNROLLED for (int c = 0; c < Pair::kTarget; ++c) lane.targets[k][c] = targets[k][c];
      lane.own[k] = may_hold_own ? own[k] : -1;
    }
    lane.add(rows, first, end, results);
  }

  DEVICE void write(int k, T* row) const {
    UNROLLED for (int c = 0; c < Pair::kResult; ++c) row[c] = T(Pair::kFactor) * results[k][c];
  }

  DEVICE void write_measures(int k, T* three) const {
    three[0] = exposures[k][0], three[1] = exposures[k][1], three[2] = size_of(results[k], 3);
  }
};

// The node after a node and all that it holds, or 0 after the last.
DEVICE int passed(int node) {
  while (node % 2) node /= 2;
  return node ? node + 1 : 0;
}

// Adds all sources to a warp's targets, and counts the rows that it took for them.
template <class T, class Pair>
DEVICE long long go_through(const Block& block, const Task<T>& task, bool directly,
                            OfEachLane<Walker<T, Pair>>& walkers) {
  using Far = typename TreeKind<T, Pair>::Far;
  const Tree<T>& sources = task.other;
  const Pair near(task.smoothing, task.change);
  const Far far(task.smoothing, task.change);
  const T smoothing2 = task.smoothing * task.smoothing;
  long long rows = 0;
  NOT_UNROLLED for (int index = 1; index;) {
    const Node<T>& node = sources.nodes()[index];
    const int first = node.first, count = node.count, proxies = directly ? 0 : node.proxies;
    if (proxies && !block.any([&](int lane) { return walkers[lane].is_near(node, smoothing2); })) {
      const T* grid = sources.proxies() + node.first_proxy * Far::kSource;
      block.each_thread([&](int lane) {
        walkers[lane].expose(node, smoothing2, task.change);
        walkers[lane].add(far, grid, 0, proxies, false);
      });
      rows += proxies, index = passed(index);
    } else if (directly || count <= kLeaf) {
      const T* points = directly ? task.given(sources) : sources.rows();
      block.each_thread([&](int lane) { walkers[lane].add(near, points, first, first + count, true); });
      rows += count, index = passed(index);
    } else {
      index *= 2;
    }
  }
  return rows;
}

// The last launch says how the sum went: its attempts, its pairs, and whether it was direct.
template <class T>
DEVICE void report(const TreeArguments& a, const Task<T>& task) {
  const Progress& progress = task.progress();
  T* three = static_cast<T*>(a.report) + 3LL * task.member;
  three[0] = progress.attempts, three[1] = progress.pairs, three[2] = task.state() == kDirect;
}

template <class T, class Pair>
DEVICE void walk(const TreeArguments& a, const Block& block) {
  const Task<T> task(a, block);
  const State state = task.state();
  block.each_thread([&](int lane) {
    if (a.is_last && task.is_first && lane == 0) report(a, task);
  });
  if (a.is_last ? state == kMet : state != kTrying) return;

  // Past the last target a thread repeats that one, and writes nothing.
  const int n = task.own.cloud.count;
  auto target = [&](int lane, int k) { return task.item * kLeaf + k * kWarp + lane; };
  OfEachLane<Walker<T, Pair>> walkers;
  block.each_thread([&](int lane) {
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      walkers[lane].take(k, task.own, lesser(target(lane, k), n - 1), a.same, state == kDirect);
  });
  const long long rows = state == kNotANumber ? 0 : go_through(block, task, state == kDirect, walkers);
  block.each_thread([&](int lane) {
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k) {
      if (target(lane, k) >= n) break;
      T* row = task.results(task.own) + (long long)task.own.final_order()[target(lane, k)] * Pair::kResult;
      walkers[lane].write(k, row);
      walkers[lane].write_measures(k, task.own.measures() + 1LL * kMeasures * target(lane, k));
      if (state == kNotANumber)
        for (int c = 0; c < Pair::kResult; ++c) row[c] = infinity<T>() - infinity<T>();
    }
    if (lane == 0 && !a.is_last) add_atomically(&task.progress().pairs, 1ULL * kLeaf * rows);
  });
}

}  // namespace vortex::cuda
