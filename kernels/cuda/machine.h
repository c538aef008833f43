// All that differs between a card and a CPU. The other kernel files are plain C++ on top of this,
// so that a machine with no card can run and test the very source that NVRTC compiles.
#pragma once
#include "portable.h"

namespace vortex::cuda {
// The threads that take each instruction together.
constexpr int kWarp = 32;
}  // namespace vortex::cuda

#ifdef __CUDACC__

namespace vortex::cuda {

// The threads that run together, and the fast memory that they share.
struct Block {
  DEVICE unsigned index() const { return blockIdx.x; }
  DEVICE unsigned size() const { return blockDim.x; }
  DEVICE void* shared_memory() const {
    extern __shared__ double memory[];
    return memory;
  }
  // Every thread does work(its number), in no order.
  template <class Work>
  DEVICE void each_thread(Work work) const { work(threadIdx.x); }
  // After this, each thread sees all that the others have written.
  DEVICE void barrier() const { __syncthreads(); }
  // Whether holds(its number) for any thread. All must ask, and all get the answer.
  template <class Holds>
  DEVICE bool any(Holds holds) const { return __syncthreads_or(holds(threadIdx.x)); }
};

// What each thread of a warp keeps from one `each_thread` to the next. Here that is in registers.
template <class V>
struct OfEachLane {
  V own;
  DEVICE V& operator[](int) { return own; }
};

// For whole numbers only, whose sum does not depend on the order.
template <class Count>
DEVICE void add_atomically(Count* total, Count more) { atomicAdd(total, more); }

template <class T>
DEVICE T infinity() { return __int_as_float(0x7f800000); }

// The special-function unit's 1/sqrt, with none of the library's branches. It is good to rounding
// in float32. In float64 it reads and writes only the upper word, which has 20 bits of mantissa.
DEVICE double rough_inverse_root(double a) {
  double y;
  asm("rsqrt.approx.ftz.f64 %0, %1;" : "=d"(y) : "d"(a));
  return y;
}
DEVICE float rough_inverse_root(float a) {
  float y;
  asm("rsqrt.approx.ftz.f32 %0, %1;" : "=f"(y) : "f"(a));
  return y;
}

// Reads through the cache for constant data, two or four numbers at a time if the rows allow it.
template <int kCount>
DEVICE void read_row(const double* row, double (&into)[kCount]) {
  UNROLLED for (int c = 0; c < kCount; c += 2) {
    const double2 two = __ldg(reinterpret_cast<const double2*>(row + c));
    into[c] = two.x, into[c + 1] = two.y;
  }
}
template <int kCount>
DEVICE void read_row(const float* row, float (&into)[kCount]) {
  if constexpr (kCount % 4 == 0) {
    UNROLLED for (int c = 0; c < kCount; c += 4) {
      const float4 four = __ldg(reinterpret_cast<const float4*>(row + c));
      into[c] = four.x, into[c + 1] = four.y, into[c + 2] = four.z, into[c + 3] = four.w;
    }
  } else {
    UNROLLED for (int c = 0; c < kCount; c += 2) {
      const float2 two = __ldg(reinterpret_cast<const float2*>(row + c));
      into[c] = two.x, into[c + 1] = two.y;
    }
  }
}

}  // namespace vortex::cuda

#else

#include <cstdint>
#include <cstring>

namespace vortex::cuda {

// One CPU thread plays each of a block's threads in turn, from one barrier to the next.
// A result that changes when they go `backwards` has a race on a card.
struct Block {
  unsigned number, threads;
  void* memory;
  bool backwards = false;

  unsigned index() const { return number; }
  unsigned size() const { return threads; }
  void* shared_memory() const { return memory; }
  template <class Work>
  void each_thread(Work work) const {
    for (unsigned k = 0; k < threads; ++k) work(backwards ? threads - 1 - k : k);
  }
  void barrier() const {}
  template <class Holds>
  bool any(Holds holds) const {
    for (unsigned k = 0; k < threads; ++k)
      if (holds(k)) return true;
    return false;
  }
};

template <class V>
using OfEachLane = V[kWarp];

template <class Count>
void add_atomically(Count* total, Count more) { __atomic_fetch_add(total, more, __ATOMIC_RELAXED); }

template <class T>
T infinity() { return INFINITY; }

inline double upper_word(double a) {
  uint64_t bits;
  std::memcpy(&bits, &a, sizeof a);
  bits &= 0xffffffff00000000;
  std::memcpy(&a, &bits, sizeof a);
  return a;
}

// As rough as a card's, so that the tests try the same refinement of it.
inline double rough_inverse_root(double a) { return upper_word(1 / std::sqrt(upper_word(a))); }
inline float rough_inverse_root(float a) { return 1 / std::sqrt(a); }

template <class T, int kCount>
DEVICE void read_row(const T* row, T (&into)[kCount]) {
  for (int c = 0; c < kCount; ++c) into[c] = row[c];
}

}  // namespace vortex::cuda

#endif
