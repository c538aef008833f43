// Machine vectors, and the inverse powers of a distance on each instruction set.
// Everything has internal linkage: code for one instruction set must never stand in for another's.
#pragma once
#include <cstdint>
#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "terms.h"

#define INLINE inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 32") for (int i = 0; i < (n); ++i)

namespace {

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif

typedef double Doubles __attribute__((vector_size(kBytes)));
typedef float Floats __attribute__((vector_size(kBytes)));
template <class T> struct Machine;
template <> struct Machine<double> { using Vector = Doubles; };
template <> struct Machine<float> { using Vector = Floats; };
template <class T> using Vector = typename Machine<T>::Vector;
template <class T> constexpr int kLanes = kBytes / sizeof(T);

// Squared distances below this share of the geometry's size count as zero.
template <class T> constexpr T kTiny = sizeof(T) == 8 ? T(1e-36) : T(1e-15);

template <class T> INLINE Vector<T> splat(T a) { return a - Vector<T>{}; }
template <class T> INLINE Vector<T> load(const T* p) {
  Vector<T> a;
  __builtin_memcpy(&a, p, kBytes);
  return a;
}
template <class T> INLINE void add_into(T* p, Vector<T> a) {
  a += load(p);
  __builtin_memcpy(p, &a, kBytes);
}
template <class T> INLINE T total(Vector<T> a) {
  T lanes[kLanes<T>];
  __builtin_memcpy(lanes, &a, kBytes);
  for (int half = kLanes<T> / 2; half; half /= 2)
    for (int i = 0; i < half; ++i) lanes[i] += lanes[i + half];
  return lanes[0];
}

// `estimate` is the hardware's reciprocal square root: 14 bits in AVX-512 and 12 in AVX2.
#if defined(__AVX512F__)
INLINE Doubles root(Doubles a) { return _mm512_sqrt_pd(a); }
INLINE Floats root(Floats a) { return _mm512_sqrt_ps(a); }
INLINE Doubles estimate(Doubles a) { return _mm512_rsqrt14_pd(a); }
INLINE Floats estimate(Floats a) { return _mm512_rsqrt14_ps(a); }
#elif defined(__AVX2__)
INLINE Doubles root(Doubles a) { return _mm256_sqrt_pd(a); }
INLINE Floats root(Floats a) { return _mm256_sqrt_ps(a); }
INLINE Doubles estimate(Doubles a) { return _mm256_cvtps_pd(_mm_rsqrt_ps(_mm256_cvtpd_ps(a))); }
INLINE Floats estimate(Floats a) { return _mm256_rsqrt_ps(a); }
#else
INLINE Doubles root(Doubles a) { EACH(i, kBytes / 8) a[i] = __builtin_sqrt(a[i]); return a; }
INLINE Floats root(Floats a) { EACH(i, kBytes / 4) a[i] = __builtin_sqrtf(a[i]); return a; }
template <class V> INLINE V estimate(V a) { return 1 / root(a); }
#endif

template <class V>
INLINE bool any_at_most_zero(V a) {
#if defined(__AVX512F__)
  if constexpr (sizeof(a[0]) == 8) return _mm512_cmp_pd_mask((__m512d)a, __m512d{}, _CMP_LE_OQ);
  return _mm512_cmp_ps_mask((__m512)a, __m512{}, _CMP_LE_OQ);
#elif defined(__AVX2__)
  return _mm256_movemask_ps((__m256)(a <= 0));
#else
  const auto mask = a <= 0;
  bool any = false;
  EACH(i, int(kBytes / sizeof(a[0]))) any |= mask[i] != 0;
  return any;
#endif
}

// Weights carry this factor, which makes the series below monic and saves a multiplication.
template <class T>
constexpr T kWeight = sizeof(T) == 4 ? T(2. / 3) : kBytes == 64 ? T(16. / 35) : T(128. / 315);

// kWeight r2^(-3/2) from y ~ r2^(-1/2), as y^3 (1 - e)^(-3/2) with e = 1 - r2 y^2.
INLINE Doubles series_weight(Doubles r2) {
  constexpr double c = kWeight<double>;
  Doubles y = estimate(r2), y2 = y * y, e = 1 - r2 * y2;
  Doubles p = kBytes == 64 ? e + c * 15 / 8 : (e + c * 35 / 16) * e + c * 15 / 8;
  return (y2 * y) * ((p * e + c * 3 / 2) * e + c);
}
INLINE Floats series_weight(Floats r2) {
  Floats y = estimate(r2), y2 = y * y;
  return (y2 * y) * (5.f / 3 - r2 * y2);
}

// kWeight r2^(-3/2). The divide unit works beside the multiply units, so AVX2 gives it three
// `turn`s in four. It is too slow for 512-bit vectors, and the portable build has nothing else.
template <class T>
INLINE Vector<T> weight(Vector<T> r2, int turn = 0) {
  const bool divide = kBytes == 16 || (kBytes == 32 && turn != 3);
  return divide ? kWeight<T> / (r2 * root(r2)) : series_weight(r2);
}

// r2^(-1/2) on the multiply units alone, to full precision from the 14-bit estimate.
template <class T>
INLINE Vector<T> inverse_root(Vector<T> r2) {
  const Vector<T> y = estimate(r2), e = 1 - (r2 * y) * y;
  if constexpr (sizeof(T) == 4) return y + (y * T(0.5)) * e;
  return y + (y * e) * ((T(5. / 16) * e + T(3. / 8)) * e + T(0.5));
}

// Only AVX-512 has an estimate that good, and a divide unit slow enough to need it.
template <class T>
INLINE Vector<T> fast_root(Vector<T> r2) {
  return kBytes == 64 ? r2 * inverse_root<T>(r2) : root(r2);
}

// r2^(-1) and r2^(-3/2), both zero where the points coincide. A NaN stays one.
template <class T>
struct Powers {
  Vector<T> w2, w3;
  INLINE explicit Powers(Vector<T> r2) {
    if constexpr (kBytes == 64) {
      const Vector<T> w = r2 <= kTiny<T> ? Vector<T>{} : inverse_root<T>(r2);
      w2 = w * w, w3 = w2 * w;
    } else {
      w2 = r2 <= kTiny<T> ? Vector<T>{} : 1 / r2;
      w3 = (w2 * w2) * root(r2);
    }
  }
};

// A point in each lane: one source in all of them, or as many targets.
template <class T> INLINE vortex::Vec<Vector<T>> vec(const T* p) { return {splat(p[0]), splat(p[1]), splat(p[2])}; }
INLINE vortex::Vec<Doubles> vec(const Doubles* p) { return {p[0], p[1], p[2]}; }
INLINE vortex::Vec<Floats> vec(const Floats* p) { return {p[0], p[1], p[2]}; }

}  // namespace
