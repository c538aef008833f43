// The one loop that every kind of sum runs in.
//
// A thread keeps a few targets in registers, and reads the sources through the cache. Its
// neighbours read the same source at the same time, so one fetch serves them all, with no barrier.
// Threads are numbered straight through the lanes, the shares and the members, so that small sums
// leave no part of a block idle. Nothing is added atomically, so results repeat to the bit.
#pragma once
#include "arguments.h"
#include "pairs.h"

namespace vortex::cuda {

// Pairs in one turn of the inner loop: enough to hide the wait for a source, and its own overhead.
constexpr int kPairsATurn = 8;
// In float32 so many sources are added up apart, since rounding grows with the length of a sum.
constexpr int kSourcesARun = 256;

// The targets of one thread.
template <class T, class Pair, int kTargets>
struct Lane {
  using Results = T[kTargets][Pair::kResult];
  Pair pair;
  T targets[kTargets][Pair::kTarget];
  int own[kTargets];  // the source that each one is, or -1

  DEVICE void add_source(const T* row, int j, Results& results) const {
    T source[Pair::kSource];
    read_row(row, source);
    UNROLLED for (int k = 0; k < kTargets; ++k) pair.add(results[k], targets[k], source, j == own[k]);
  }

  DEVICE void add_sources(const T* sources, int first, int end, Results& results) const {
    constexpr int kTurn = kPairsATurn / kTargets, kWidth = Pair::kSource;
    const T* row = sources + (long long)first * kWidth;
    int j = first;
    NOT_UNROLLED for (; j + kTurn <= end; j += kTurn, row += kTurn * kWidth) {
      UNROLLED for (int k = 0; k < kTurn; ++k) add_source(row + k * kWidth, j + k, results);
    }
    NOT_UNROLLED for (; j < end; ++j, row += kWidth) add_source(row, j, results);
  }

  DEVICE void add_in_runs(const T* sources, int first, int end, Results& results) const {
    NOT_UNROLLED for (int j = first; j < end; j += kSourcesARun) {
      Results run = {};
      add_sources(sources, j, lesser(j + kSourcesARun, end), run);
      UNROLLED for (int k = 0; k < kTargets; ++k)
        UNROLLED for (int c = 0; c < Pair::kResult; ++c) results[k][c] += run[k][c];
    }
  }

  DEVICE void add(const T* sources, int first, int end, Results& results) const {
    if constexpr (sizeof(T) == 8) add_sources(sources, first, end, results);
    else add_in_runs(sources, first, end, results);
  }
};

template <class T, class Pair, int kTargets>
DEVICE void sum_in_thread(const SumArguments& a, unsigned thread) {
  const unsigned part = thread / a.lanes, member = part / a.shares;
  if (member >= a.members) return;
  const int first_target = thread % a.lanes, share = part % a.shares;
  auto of_member = [&](const void* data, long long stride) {
    return static_cast<const T*>(data) + member * stride;
  };

  Lane<T, Pair, kTargets> lane{
      Pair(*of_member(a.smoothing, a.smoothing_stride), *of_member(a.change, a.change_stride)),
      {}, {}};
  UNROLLED for (int k = 0; k < kTargets; ++k) {
    // Past the last target a thread repeats that one, and writes nothing.
    const int i = lesser<int>(first_target + k * a.lanes, a.target_count - 1);
    const T* row = of_member(a.targets, a.target_stride) + (long long)i * Pair::kTarget;
    UNROLLED for (int c = 0; c < Pair::kTarget; ++c) lane.targets[k][c] = row[c];
    lane.own[k] = a.same ? i : -1;
  }

  const int length = (a.source_count + a.shares - 1) / a.shares;
  const int first = lesser(share * length, a.source_count);
  const int end = lesser(first + length, a.source_count);
  const T* sources = of_member(a.sources, a.source_stride);
  T results[kTargets][Pair::kResult] = {};
  lane.add(sources, first, end, results);

  UNROLLED for (int k = 0; k < kTargets; ++k) {
    const int i = first_target + k * a.lanes;
    if (i >= a.target_count) break;
    T* row = static_cast<T*>(a.parts) + ((long long)part * a.target_count + i) * Pair::kResult;
    UNROLLED for (int c = 0; c < Pair::kResult; ++c) row[c] = T(Pair::kFactor) * results[k][c];
  }
}

template <class T, class Pair, int kTargets>
DEVICE void sum(const SumArguments& arguments, const Block& block) {
  block.each_thread([&](unsigned thread) {
    sum_in_thread<T, Pair, kTargets>(arguments, block.index() * block.size() + thread);
  });
}

}  // namespace vortex::cuda
