// What the threads of one block work out together.
#pragma once
#include "machine.h"

namespace vortex::cuda {

// Joins the value of(thread) of every thread, pairwise and in a fixed order, and gives the whole to
// all of them. The threads must be a power of two, and `room` shared memory with a place for each.
template <class V, class Of, class Join>
DEVICE V joined(const Block& block, V* room, Of of, Join join) {
  block.each_thread([&](int thread) { room[thread] = of(thread); });
  block.barrier();
  for (int half = block.size() / 2; half; half /= 2) {
    block.each_thread([&](int thread) {
      if (thread < half) room[thread] = join(room[thread], room[thread + half]);
    });
    block.barrier();
  }
  const V whole = room[0];
  block.barrier();
  return whole;
}

// One thread's turns in a loop of its block over [first, end): use(i, load(i)). It loads several
// values before it uses any, since a lone block has too few threads to hide the wait for memory.
template <class Load, class Use>
DEVICE void own_turns(const Block& block, int thread, int first, int end, Load load, Use use) {
  constexpr int kAhead = 8;
  const int step = block.size();
  NOT_UNROLLED for (int i = first + thread; i < end; i += kAhead * step) {
    decltype(load(i)) loaded[kAhead];
    UNROLLED for (int k = 0; k < kAhead; ++k) loaded[k] = load(i + k * step < end ? i + k * step : i);
    UNROLLED for (int k = 0; k < kAhead; ++k)
      if (i + k * step < end) use(i + k * step, loaded[k]);
  }
}

}  // namespace vortex::cuda
