// Sums over all pairs. Work is split the same way on every call, so results repeat to the bit.
#pragma once
#include "parallel.h"
#include "problem.h"

namespace vortex {

template <class T>
void direct_sum(const Loops<T>& loops, Sum sum, const Problem<T>& p, Workers workers, T* out) {
  constexpr int64_t kSourceTile = 512;
  const int64_t n = p.targets.size(), m = p.sources.size(), block = n > 2048 ? 64 : kPad;
  Columns<T> columns(p.targets[0], n, p.targets.width, kChannels[sum].result);
  workers.each((n + block - 1) / block, [&](int64_t task) {
    const int64_t first = task * block;
    for (int64_t j = 0; j < m; j += kSourceTile)
      loops.sum[sum](columns.block(p, first, std::min(block, n - first), p.sources[j],
                                   std::min(kSourceTile, m - j)));
  });
  columns.add_results(kChannels[sum].result, out);
}

// Deals tiles of sources to shares, each of which keeps its own sums for the targets.
template <class T, class Tile>
void by_source_tiles(const Rows<T>& targets, int64_t m, int width, Workers workers, T* out,
                     Tile tile) {
  const int64_t tiles = (m + kTwoSidedTile - 1) / kTwoSidedTile;
  const int64_t shares = std::min(tiles, workers.count() * (m > 2048 && m < 65536 ? 8 : 1));
  std::vector<Columns<T>> columns(shares);
  workers.each(shares, [&](int64_t share) {
    columns[share] = Columns<T>(targets[0], targets.size(), targets.width, width);
    // Dealing back and forth evens out tiles whose cost grows with their index.
    for (int64_t round = 0; round * shares < tiles; ++round) {
      const int64_t k = tiles - 1 - round * shares - (round % 2 ? shares - 1 - share : share);
      const int64_t first = k * kTwoSidedTile;
      if (k >= 0) tile(columns[share], first, std::min(kTwoSidedTile, m - first));
    }
  });
  for (const auto& share : columns) share.add_results(width, out);
}

// The velocity of points on themselves, with one weight for both directions of a pair.
template <class T>
void mutual_sum(const Loops<T>& loops, const Problem<T>& p, Workers workers, T* out) {
  by_source_tiles(p.sources, p.sources.size(), 3, workers, out,
                  [&](Columns<T>& columns, int64_t first, int64_t m) {
                    loops.mutual(columns.block(p, 0, first, p.sources[first], m), out + 3 * first);
                    loops.sum[kVelocity](columns.block(p, first, m, p.sources[first], m));
                  });
}

// Writes four channels for each target, then six for each source.
template <class T>
void cotangent_sum(const Loops<T>& loops, const Problem<T>& p, Workers workers, T* out) {
  const int64_t n = p.targets.size();
  by_source_tiles(p.targets, p.sources.size(), 4, workers, out,
                  [&](Columns<T>& columns, int64_t first, int64_t m) {
                    loops.cotangent(columns.block(p, 0, n, p.sources[first], m),
                                    out + 4 * n + 6 * first);
                  });
}

}  // namespace vortex
