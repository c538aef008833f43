// Sums over all pairs. Each result is added up in one order on any number of threads, so results
// repeat to the bit, and no thread needs scratch of its own.
#pragma once
#include <atomic>
#include <thread>

#include "problem.h"

namespace vortex {

template <class T, class Workers>
void direct_sum(const Loops<T>& loops, Sum sum, const Problem<T>& p, Workers workers, T* out) {
  constexpr int64_t kSourceTile = 512;
  const int64_t n = p.targets.size(), m = p.sources.size(), block = n > 2048 ? 64 : kPad;
  Columns<T> columns(p.targets[0], n, p.targets.width, kChannels[sum].result);
  workers.each((n + block - 1) / block, [&](int64_t task) {
    const int64_t first = task * block;
    for (int64_t j = 0; j < m; j += kSourceTile)
      loops.sum[sum](columns.block(p, first, std::min(block, n - first), p.sources[j],
                                   std::min(kSourceTile, m - j), first - j));
  });
  columns.add_results(kChannels[sum].result, out);
}

// Equal runs of rows, each of whole vectors.
struct Blocks {
  int64_t rows, size;

  Blocks(int64_t rows, int64_t count) : rows(rows), size(padded((rows + count - 1) / count)) {}
  int64_t first(int64_t k) const { return std::min(k * size, rows); }
  int64_t length(int64_t k) const { return first(k + 1) - first(k); }

  // An even count that keeps many threads busy, in blocks that repay their overhead.
  static int64_t count_for(int64_t rows) {
    return 2 * std::clamp<int64_t>(rows / 512, 2, 256);
  }
};

// Runs task(a, b) for `width` pairs of blocks in each of `rounds` rounds, in which every block
// must take part once. A pair waits only for its own two blocks to finish the round before.
template <class Workers, class Pairing, class Task>
void in_rounds(Workers workers, int64_t blocks, int64_t rounds, int64_t width, Pairing pairing,
               Task task) {
  std::vector<std::atomic<int64_t>> finished(blocks);
  workers.each(rounds * width, [&](int64_t k) {
    const int64_t round = k / width;
    const auto [a, b] = pairing(round, k % width);
    while (finished[a] < round || finished[b] < round) std::this_thread::yield();
    task(round, a, b);
    finished[a] = finished[b] = round + 1;
  });
}

// The velocity of points on themselves, with one weight for both directions of a pair.
// The blocks meet as in a round-robin tournament, where one stays put and the others circle.
template <class T, class Workers>
void mutual_sum(const Loops<T>& loops, const Problem<T>& p, Workers workers, T* out) {
  const int64_t n = p.sources.size(), count = Blocks::count_for(n), circle = count - 1;
  const Blocks blocks(n, count);
  Columns<T> columns(p.sources[0], n, 6, 3);

  auto meet = [&](int64_t first, int64_t length, int64_t j, int64_t m) {
    loops.mutual(columns.block(p, first, length, p.sources[j], m), out + 3 * j);
  };
  auto within = [&](int64_t k) {
    const int64_t first = blocks.first(k), end = first + blocks.length(k), tile = kTwoSidedTile / 2;
    for (int64_t j = first; j < end; j += tile) {
      const int64_t m = std::min(tile, end - j);
      if (j > first) meet(first, j - first, j, m);
      loops.sum[kVelocity](columns.block(p, j, m, p.sources[j], m));
    }
  };
  auto pairing = [&](int64_t round, int64_t k) {
    return std::pair((round + k) % circle, k ? (round + circle - k) % circle : circle);
  };
  in_rounds(workers, count, circle, count / 2, pairing, [&](int64_t round, int64_t a, int64_t b) {
    if (round == 0) within(a), within(b);
    const int64_t end = blocks.first(b) + blocks.length(b);
    for (int64_t j = blocks.first(b); j < end && blocks.length(a); j += kTwoSidedTile)
      meet(blocks.first(a), blocks.length(a), j, std::min(kTwoSidedTile, end - j));
  });
  columns.add_results(3, out);
}

// Writes four channels for each target, then six for each source.
template <class T, class Workers>
void cotangent_sum(const Loops<T>& loops, const Problem<T>& p, Workers workers, T* out) {
  const int64_t n = p.targets.size(), m = p.sources.size();
  const int64_t count = Blocks::count_for(std::min(n, m));
  const Blocks targets(n, count), sources(m, count);
  Columns<T> columns(p.targets[0], n, 6, 4);

  auto pairing = [&](int64_t round, int64_t k) { return std::pair(k, count + (k + round) % count); };
  in_rounds(workers, 2 * count, count, count, pairing, [&](int64_t, int64_t a, int64_t b) {
    const int64_t first = targets.first(a), end = sources.first(b - count + 1);
    for (int64_t j = sources.first(b - count); j < end && targets.length(a); j += kTwoSidedTile)
      loops.cotangent(columns.block(p, first, targets.length(a), p.sources[j],
                                    std::min(kTwoSidedTile, end - j), first - j),
                      out + 4 * n + 6 * j);
  });
  columns.add_results(4, out);
}

}  // namespace vortex
