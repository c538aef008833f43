// The check of checking.h, made on the card.
#pragma once
#include "together.h"
#include "tree_walk.h"

namespace vortex::cuda {

constexpr int kSampleThreads = kSamples / kTargetsInALeaf;

DEVICE int samples_of(const Cloud& cloud) { return lesser(kSamples, cloud.count); }

// One block picks one cloud's samples. The two sides of a cotangent of points on themselves are also
// judged together, so they pick alike, by the measures of both.
template <class T>
DEVICE void pick(const TreeArguments& a, const Block& block) {
  static_assert(kStretches == kWideBlock, "each stretch has a thread");
  const Task<T> task(a, block);
  if (task.state() != kTrying) return;
  const int n = task.own.cloud.count;
  const bool both = a.same && a.sources.blocks, swapped = both && !task.is_first;
  const T* first = swapped ? task.other.measures() : task.own.measures();
  const T* second = swapped ? task.own.measures() : task.other.measures();
  auto measure = [&](long long i, int c) -> double {
    return c < kMeasures ? first[kMeasures * i + c] : both ? second[kMeasures * (i - 1) + c] : 0;
  };
  auto* stretches = static_cast<Stretch*>(block.shared_memory());
  block.each_thread([&](int s) {
    stretches[s] = Stretch::of(Stretch::first(s, n), Stretch::first(s + 1, n), measure);
  });
  block.barrier();
  block.each_thread([&](int k) {
    if (k < samples_of(task.own.cloud)) task.own.picks()[k] = picked(k, n, stretches, measure);
  });
}

// The direct sum at the sample. A block adds up one share of the sources.
template <class T, class Pair>
DEVICE void sample(const TreeArguments& a, const Block& block) {
  const Task<T> task(a, block);
  if (task.state() != kTrying) return;
  const Cloud& cloud = task.own.cloud;
  const int samples = samples_of(cloud), m = task.other.cloud.count;
  const int length = (m + cloud.shares - 1) / cloud.shares, first = lesser(task.item * length, m);
  block.each_thread([&](int thread) {
    Walker<T, Pair> walker;
    auto number = [&](int k) { return k * kSampleThreads + thread; };
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      walker.take(k, task.own, task.own.picks()[lesser(number(k), samples - 1)].place, a.same, true);
    walker.add(Pair(task.smoothing, task.change), task.given(task.other), first, lesser(first + length, m), true);
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      walker.write(k, task.own.sample() + (task.item * kSamples + number(k)) * Pair::kResult);
  });
}

template <class T, class Pair>
struct JudgeMemory {
  double exact[TreeKind<T, Pair>::kSides][kSamples * Pair::kResult];
  Squares squares[kWideBlock];
};

// One cloud's result, beside the direct sum at its sample.
template <class T, int kWidth>
struct Compared {
  const T* found;
  const int* order;
  const Pick* picks;
  const double* exact;
  int count;

  // The shares of the direct sum are added up in double precision.
  DEVICE Compared(const Block& block, const Task<T>& task, const Tree<T>& tree, double* room)
      : found(task.results(tree)), order(tree.final_order()), picks(tree.picks()), exact(room),
        count(tree.cloud.count) {
    block.each_thread([&](int thread) {
      for (int k = thread; k < kSamples * kWidth; k += block.size()) {
        double sum = 0;
        for (int share = 0; share < tree.cloud.shares; ++share)
          sum += tree.sample()[share * kSamples * kWidth + k];
        room[k] = sum;
      }
    });
    block.barrier();
  }

  // Of kCount channels from `first`, with those of another result on the same points added.
  template <int kCount>
  DEVICE double misfit(const Block& block, Squares* room, int first, const Compared* plus = nullptr) const {
    const int samples = lesser(kSamples, count);
    auto value = [&](long long i, int c) -> double {
      return found[i * kWidth + first + c] + (plus ? plus->found[i * kWidth + first + c] : 0);
    };
    auto square = [&](int i) {
      double sum = 0;
      UNROLLED for (int c = 0; c < kCount; ++c) sum += value(i, c) * value(i, c);
      return sum;
    };
    auto of_thread = [&](int thread) {
      Squares own{};
      own_turns(block, thread, 0, count, square, [&](int, double sum) { own.whole += sum; });
      for (int c = 0; thread < samples && c < kCount; ++c) {
        const int k = thread * kWidth + first + c;
        const double direct = exact[k] + (plus ? plus->exact[k] : 0);
        own.add(value(order[picks[thread].place], c), direct, picks[thread].weight);
      }
      return own;
    };
    return joined(block, room, of_thread, [](Squares a, Squares b) {
      return Squares{a.error + b.error, a.sample + b.sample, a.whole + b.whole};
    }).misfit();
  }
};

// One block judges one member's attempt.
//
// A cotangent has four results: the gradients by the targets and by the smoothing, and those by the
// sources and their strengths. For points on themselves two of these are added, and may cancel.
template <class T, class Pair>
DEVICE void judge(const TreeArguments& a, const Block& block) {
  static_assert(kSamples <= kWideBlock, "each sample has a thread");
  using Result = Compared<T, Pair::kResult>;
  const Task<T> task(a, block);
  Progress& progress = task.progress();
  if (task.state() != kTrying) return;
  auto& memory = *static_cast<JudgeMemory<T, Pair>*>(block.shared_memory());

  const Result x(block, task, task.own, memory.exact[0]);
  double worst = x.template misfit<3>(block, memory.squares, 0);
  if constexpr (TreeKind<T, Pair>::kSides == 2) {
    const Result y(block, task, task.other, memory.exact[1]);
    worst = worse(worst, x.template misfit<1>(block, memory.squares, 3));
    worst = worse(worst, y.template misfit<3>(block, memory.squares, 0));
    worst = worse(worst, y.template misfit<3>(block, memory.squares, 4));
    if (a.same) worst = worse(worst, x.template misfit<3>(block, memory.squares, 0, &y));
  }
  block.each_thread([&](int thread) {
    if (thread) return;
    const bool met = meets(a.tolerance, worst, progress.aim);
    ++progress.attempts;
    progress.state = met ? kMet : is_worth_trying<T>(progress.aim, progress.attempts) ? kTrying : kDirect;
  });
}

}  // namespace vortex::cuda
