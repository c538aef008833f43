// What lets one source serve both a card's compiler and a CPU's.
#pragma once

#ifdef __CUDACC__

#define DEVICE __device__ __forceinline__
#define UNROLLED _Pragma("unroll")
#define NOT_UNROLLED _Pragma("unroll 1")

#else

#include <cmath>

#define DEVICE inline __attribute__((always_inline))
#define UNROLLED
#define NOT_UNROLLED

namespace vortex {

using std::asinh, std::ceil, std::fabs, std::log, std::log1p, std::sqrt;

// cos(pi a). A card has this built in, and its plain cosine would need a stack.
inline double cospi(double a) { return std::cos(3.141592653589793 * a); }

}  // namespace vortex

#endif

namespace vortex {

// Both give `a` if either is a NaN.
template <class N> DEVICE N lesser(N a, N b) { return b < a ? b : a; }
template <class N> DEVICE N greater(N a, N b) { return a < b ? b : a; }

}  // namespace vortex
