// From the sizes of a tree sum to its scratch and its row of launches. tree.h describes both.
#pragma once
#include <string>
#include <vector>

#include "../tree_check.h"
#include "../tree_split.h"
#include "../tree_spread.h"

namespace vortex::cuda {

// The sample's direct sum cuts the sources into shares of at least this many, for so many blocks.
constexpr int kShortestShare = 256, kMostShares = 256;

// What the host must know of one kind of sum in one precision.
struct TreeSizes {
  int bytes, node_bytes;  // of a number, and of a node
  int target_width, source_width, proxy_width, result_width, sides;
  unsigned split_memory, spread_memory, judge_memory;
  double first_aim;  // as a share of the tolerance

  template <class T, class Pair>
  static TreeSizes of() {
    using Kind = TreeKind<T, Pair>;
    return {sizeof(T), sizeof(Node<T>), Pair::kTarget, Pair::kSource, Kind::Far::kSource, Pair::kResult,
            Kind::kSides, sizeof(SplitMemory<T>), sizeof(SpreadMemory<T, Kind>), sizeof(JudgeMemory<T, Pair>),
            Kind::kFirstAim};
  }
};

// One launch for each member of a batch. Its arguments give the blocks of each cloud.
struct Stage {
  std::string name;
  unsigned threads, shared_bytes;
  TreeArguments arguments;

  bool is_alike_for_all_kinds() const { return name == "split" || name == "pick"; }
  unsigned blocks() const { return arguments.targets.blocks + arguments.sources.blocks; }
};

// Arguments with the clouds' sizes and their places in the scratch, and with no array yet.
inline TreeArguments laid_out(const TreeSizes& sizes, int targets, int sources) {
  long long used = 0;
  auto take = [&](long long bytes) {
    const long long start = used;
    return used += (bytes + 127) / 128 * 128, start;
  };
  take(sizeof(Progress));
  auto cloud = [&](int count, int width, int others, bool is_summed_at, bool is_summed_over) {
    Cloud c{};
    c.count = count, c.width = width;
    while ((long long)kLeaf << c.depth < count) ++c.depth;
    c.shares = is_summed_at * lesser(kMostShares, (others + kShortestShare - 1) / kShortestShare);
    c.nodes = take((2LL << c.depth) * sizes.node_bytes);
    c.orders = take(2LL * count * sizeof(int));
    c.keys = take(1LL * count * sizeof(unsigned));
    c.rows = take(1LL * count * width * sizes.bytes);
    c.proxies = take(is_summed_over * first_proxy(c, c.depth, 1 << c.depth) * sizes.proxy_width * sizes.bytes);
    c.measures = take(1LL * is_summed_at * kMeasures * count * sizes.bytes);
    c.picks = take(kSamples * sizeof(Pick));
    c.sample = take(1LL * c.shares * kSamples * sizes.result_width * sizes.bytes);
    return c;
  };
  TreeArguments a{};
  a.targets = cloud(targets, sizes.target_width, sources, true, sizes.sides == 2);
  a.sources = cloud(sources, sizes.source_width, targets, sizes.sides == 2, true);
  a.scratch_stride = used;
  return a;
}

inline std::vector<Stage> stages(const TreeSizes& sizes, TreeArguments a) {
  std::vector<Stage> all;
  a.first_aim = sizes.first_aim * a.tolerance;
  const bool both = sizes.sides == 2;
  // `blocks_of` prepares a cloud for the launch, and gives its blocks.
  auto add = [&](const char* name, unsigned threads, unsigned shared_bytes, bool of_targets,
                 bool of_sources, auto blocks_of) {
    a.targets.blocks = of_targets ? blocks_of(a.targets) : 0;
    a.sources.blocks = of_sources ? blocks_of(a.sources) : 0;
    all.push_back({name, threads, shared_bytes, a});
  };
  auto one = [](const Cloud&) { return 1; };
  auto leaves = [](const Cloud& c) { return (c.count + kLeaf - 1) / kLeaf; };

  const int depth = greater(a.targets.depth, a.sources.depth);
  for (int level = 0; level <= depth; ++level) {
    // A thread has about eight points, or more in the largest boxes.
    const int threads = lesser(kWideBlock, greater(kWarp, kLeaf / 8 << (depth - level)));
    add("split", threads, sizes.split_memory, true, true,
        [&](Cloud& c) { return c.level = level, level <= c.depth ? 1 << level : 0; });
  }
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    for (int done = 0; done <= (both ? depth : a.sources.depth); done += kTier)
      add("spread", kMostThreads, sizes.spread_memory, both, true, [&](Cloud& c) {
        c.below = greater(0, c.depth + 1 - done), c.level = greater(0, c.below - kTier);
        return (1 << c.below) - (1 << c.level);
      });
    add("walk", kWarp, 0, true, both, leaves);
    if (attempt == 0) {
      add("pick", kWideBlock, kStretches * sizeof(Stretch), true, both, one);
      add("sample", kSampleThreads, 0, true, both, [](const Cloud& c) { return c.shares; });
    }
    add("judge", kWideBlock, sizes.judge_memory, true, false, one);
  }
  a.is_last = true;
  add("walk", kWarp, 0, true, both, leaves);
  return all;
}

}  // namespace vortex::cuda
