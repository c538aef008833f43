// The inner loops over the terms of terms.h. Targets run along the lanes of a vector, and sources
// are broadcast.
#include "loops.h"

#include "inverse.h"
#include "simd.h"

namespace {
using namespace vortex;

#define PAIR(...) [=](__VA_ARGS__) __attribute__((always_inline))

// What a pair is told beside its points.
template <class T>
struct Turn {
  int64_t source;
  int turn;              // its place in an unrolled loop
  Vector<T> smoothing2;  // zero in the lane of a point that meets itself, which zeroes `Powers`
};

// Adds `scale` times the sum of pair(target, source, result, turn) over sources to each target.
template <class T, int NX, int NS, int NR, int kTurns, bool kLeavesOutSelf, class Pair>
INLINE void sweep(const Block<T>& b, T scale, Pair pair) {
  const int64_t m = b.source_count;
  const T* sources = b.sources;
  const Vector<T> smoothing2 = splat(b.smoothing2);
  for (int64_t i = 0; i < b.target_count; i += kLanes<T>) {
    Vector<T> x[NX], r[NR] = {};
    EACH(c, NX) x[c] = load(b.targets + c * b.stride + i);
    int64_t j = 0;
    auto up_to = [&](int64_t end) __attribute__((always_inline)) {
      for (; j + kTurns <= end; j += kTurns)
        EACH(k, kTurns) pair(x, sources + NS * (j + k), r, Turn<T>{j + k, k, smoothing2});
      if constexpr (kTurns > 1)
        for (; j < end; ++j) pair(x, sources + NS * j, r, Turn<T>{j, 0, smoothing2});
    };
    if (const int64_t own = i + b.self; kLeavesOutSelf && own < m) {
      up_to(own);
      for (; j < own + kLanes<T> && j < m; ++j) {
        Turn<T> masked{j, 0, smoothing2};
        masked.smoothing2[j - own] = 0;
        pair(x, sources + NS * j, r, masked);
      }
    }
    up_to(m);
    EACH(c, NR) add_into(b.results + c * b.stride + i, scale * r[c]);
  }
}

template <class T, Sum S, int kTurns = 1, class Pair>
INLINE void one_sided(const Block<T>& b, T scale, Pair pair) {
  constexpr Channels n = kChannels[S];
  sweep<T, n.target, n.source, n.result, kTurns, leaves_out_self(S)>(b, scale, pair);
}

// Each source keeps a vector of partial sums, reduced once all targets have passed.
template <class T, int NR, int NQ, int kTurns, bool kLeavesOutSelf, class Pair>
INLINE void two_sided(const Block<T>& b, T scale, T* source_results, Pair pair) {
  Vector<T> partial[kTwoSidedTile * NQ], *q = partial;
  for (int64_t k = 0; k < b.source_count * NQ; ++k) q[k] = Vector<T>{};
  sweep<T, 6, 6, NR, kTurns, kLeavesOutSelf>(
      b, scale, PAIR(auto x, auto s, auto r, Turn<T> t) { pair(x, s, r, q + NQ * t.source, t); });
  for (int64_t k = 0; k < b.source_count * NQ; ++k) source_results[k] += scale * total<T>(q[k]);
}

// A floor keeps the weight finite at d = 0, where the cross product is exactly zero.
template <class T>
INLINE Vector<T> floored(T smoothing2) {
  constexpr T least = sizeof(T) == 8 ? kTiny<T> : T(1e-24);
  return splat(smoothing2 < least ? least : smoothing2);
}

template <class T>
void velocity(const Block<T>& b) {
  const auto smoothing2 = floored(b.smoothing2);
  one_sided<T, kVelocity, 4>(b, 1 / kWeight<T>, PAIR(auto x, auto s, auto u, Turn<T> t) {
    const auto d = vec(x) - vec(s);
    velocity_term(vec(s + 3), d, weight<T>(dot(d, d, smoothing2), t.turn)).add_to(u);
  });
}

template <class T>
void mutual(const Block<T>& b, T* source_results) {
  const auto smoothing2 = floored(b.smoothing2);
  two_sided<T, 3, 3, 1, false>(b, 1 / kWeight<T>, source_results,
                               PAIR(auto x, auto s, auto u, auto v, Turn<T>) {
    const auto back = vec(s) - vec(x);
    const auto w = weight<T>(dot(back, back, smoothing2));
    (w * cross(back, vec(s + 3))).add_to(u);
    velocity_term(vec(x + 3), back, w).add_to(v);
  });
}

template <class T>
void potential(const Block<T>& b) {
  one_sided<T, kPotential>(b, 1, PAIR(auto x, auto s, auto a, Turn<T> t) {
    const auto back = vec(s) - vec(x);
    const auto r2 = dot(back, back, t.smoothing2);
    ((r2 <= kTiny<T> ? Vector<T>{} : 1 / root(r2)) * vec(s + 3)).add_to(a);
  });
}

// Targets hold (x, dx) and sources (y, s, dy, ds).
template <class T>
void tangent(const Block<T>& b) {
  const auto half_change = splat(b.smoothing2_tangent / 2);
  one_sided<T, kTangent>(b, 1, PAIR(auto x, auto y, auto du, Turn<T> t) {
    const auto d = vec(x) - vec(y), dd = vec(x + 3) - vec(y + 6);
    const Powers<T> w(dot(d, d, t.smoothing2));
    tangent_term(vec(y + 3), d, vec(y + 9), dd, half_change, w.w2, w.w3).add_to(du);
  });
}

// The pull on the source is that on a target with the roles exchanged. The target's is its opposite.
template <class T>
void cotangent(const Block<T>& b, T* source_results) {
  two_sided<T, 4, 6, 1, true>(b, 1, source_results,
                              PAIR(auto x, auto y, auto r, auto q, Turn<T> t) {
    const auto back = vec(y) - vec(x), g = vec(x + 3);
    const Powers<T> w(dot(back, back, t.smoothing2));
    const auto [push, radial] = Pull<Vector<T>>(g, back, vec(y + 3), w.w2);
    r[0] -= w.w3 * push.x, r[1] -= w.w3 * push.y, r[2] -= w.w3 * push.z, r[3] += w.w3 * radial;
    (w.w3 * push).add_to(q);
    velocity_term(g, back, w.w3).add_to(q + 3);
  });
}

// With c = s x d: the sums of w3 c, w3 s, w5 c, and w5 c d_k for each axis k.
template <class T>
void moments(const Block<T>& b) {
  using V = Vec<Vector<T>>;
  one_sided<T, kMoments>(b, 1, PAIR(auto x, auto y, auto r, Turn<T> t) {
    const V d = vec(x) - vec(y), s = vec(y + 3), c = cross(s, d);
    const Powers<T> w(dot(d, d, t.smoothing2));
    const V steep = (w.w3 * w.w2) * c;
    (w.w3 * c).add_to(r), (w.w3 * s).add_to(r + 3), steep.add_to(r + 6);
    (d.x * steep).add_to(r + 9), (d.y * steep).add_to(r + 12), (d.z * steep).add_to(r + 15);
  });
}

// Sources hold (y, ds, s dy_x, s dy_y, s dy_z), which is linear and so can be interpolated.
template <class T>
void dipole(const Block<T>& b) {
  one_sided<T, kDipole>(b, 1, PAIR(auto x, auto y, auto du, Turn<T> t) {
    const auto d = vec(x) - vec(y);
    const Powers<T> w(dot(d, d, t.smoothing2));
    Dipole<Vector<T>>{vec(y + 6), vec(y + 9), vec(y + 12)}.term(d, vec(y + 3), w.w2, w.w3).add_to(du);
  });
}

// Sources hold (start, end, circulation). `segment` in portable.py explains the two forms.
template <class T>
void segment(const Block<T>& b) {
  using V = Vec<Vector<T>>;
  constexpr T on_line = sizeof(T) == 8 ? T(4e-28) : T(4e-12);
  one_sided<T, kSegment>(b, 1, PAIR(auto x, auto y, auto u, Turn<T>) {
    const V a = vec(x) - vec(y), e = vec(x) - vec(y + 3);
    const auto a2 = dot(a, a), e2 = dot(e, e), along = dot(a, e);
    const V nearer{a2 < e2 ? a.x : e.x, a2 < e2 ? a.y : e.y, a2 < e2 ? a.z : e.z};
    const V c = cross(vec(y + 3) - vec(y), nearer);
    const auto ra = fast_root<T>(a2), re = fast_root<T>(e2), product = ra * re;
    auto weight = (ra + re) / (product * along + a2 * e2);
    if (__builtin_expect(any_at_most_zero(along), 0)) {
      const auto c2 = dot(c, c);
      const auto beside = (ra + re) * (product - along) / (product * c2);
      weight = along <= 0 ? (c2 <= on_line * a2 * e2 ? Vector<T>{} : beside) : weight;
    }
    ((y[6] * weight) * c).add_to(u);
  });
}

template <class T>
constexpr Loops<T> kLoops = {
    {velocity<T>, potential<T>, tangent<T>, moments<T>, dipole<T>, segment<T>},
    mutual<T>,
    cotangent<T>,
    invert<T>};

}  // namespace

const vortex::LoopSet vortex::VORTEX_LOOP_SET = {kLoops<float>, kLoops<double>};
