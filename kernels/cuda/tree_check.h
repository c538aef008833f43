// The check of checking.h, made on the card.
#pragma once
#include "together.h"
#include "tree_walk.h"

namespace vortex::cuda {

constexpr int kSampleThreads = kSamples / kTargetsInALeaf;

DEVICE int samples_of(const Cloud& cloud) { return lesser(kSamples, cloud.count); }

// The direct sum at the sample. A block adds up one share of the sources. The first one also starts
// the attempts, unless a position or the smoothing is no number.
template <class T, class Pair>
DEVICE void sample(const TreeArguments& a, const Block& block) {
  const Task<T> task(a, block);
  const Cloud& cloud = task.own.cloud;
  const int samples = samples_of(cloud), m = task.other.cloud.count;
  const int length = (m + cloud.shares - 1) / cloud.shares, first = lesser(task.item * length, m);
  block.each_thread([&](int thread) {
    Walker<T, Pair> walker;
    auto number = [&](int k) { return k * kSampleThreads + thread; };
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      walker.take(k, task.own, sampled(lesser(number(k), samples - 1), samples, cloud.count), a.same, true);
    walker.add(Pair(task.smoothing, task.change), task.given(task.other), first, lesser(first + length, m), true);
    UNROLLED for (int k = 0; k < kTargetsInALeaf; ++k)
      walker.write(k, task.own.sample() + (task.item * kSamples + number(k)) * Pair::kResult);

    if (thread || !task.is_first) return;
    const T size = task.own.nodes()[1].box.radius + task.other.nodes()[1].box.radius + task.smoothing;
    const double aim = a.tolerance * TreeKind<T, Pair>::kFirstAim;
    const State state = size - size != 0 ? kNotANumber : is_worth_trying<T>(aim, 0) ? kTrying : kDirect;
    task.progress() = {aim, 0, 0, state};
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
  const double* exact;
  int count;

  // The shares of the direct sum are added up in double precision.
  DEVICE Compared(const Block& block, const Task<T>& task, const Tree<T>& tree, double* room)
      : found(task.results(tree)), order(tree.final_order()), exact(room), count(tree.cloud.count) {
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
        const double error = value(order[sampled(thread, samples, count)], c) - direct;
        own.error += error * error, own.sample += direct * direct;
      }
      return own;
    };
    return joined(block, room, of_thread, [](Squares a, Squares b) {
      return Squares{a.error + b.error, a.sample + b.sample, a.whole + b.whole};
    }).misfit(double(samples) / count);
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
  if (progress.state != kTrying) return;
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
