// Which targets the check samples.
//
// A tree's error may sit on a few targets, such as the probes that happen to lie near two vortices
// that cancel. An even sample would miss them. But the error at a target is at most a small share of
// its *exposure*: the size of the terms that reached it through grids, before any of them cancel.
// So a target's chance is partly even, and partly as its exposure. Strong sources that cancel could
// then draw all the samples from where the field really is, so a last part goes as the result's
// square. Weighed by the inverse of their chances, the samples estimate a sum over all targets with no
// bias.
#pragma once
#include "portable.h"

namespace vortex {

constexpr int kSamples = 192;
// The targets are cut into so many stretches, in the tree's order, to be searched in two steps.
constexpr int kStretches = 512;
// A target's measures: its exposures to terms that fall as r^-2 and as r^-3, and its result's size.
constexpr int kMeasures = 3;
// A cotangent has them on two sides.
constexpr int kAllMeasures = 2 * kMeasures;

template <class R>
DEVICE R size_of(const R* values, int count) {
  R sum = 0;
  UNROLLED for (int c = 0; c < count; ++c) sum += fabs(values[c]);
  return sum;
}

// What some targets claim by each measure. `measure(i, c)` gives that of target i, or 0 if it has none.
struct Stretch {
  double claims[kAllMeasures];

  static DEVICE int first(int stretch, int n) { return int(1LL * stretch * n / kStretches); }

  template <class Measure>
  static DEVICE Stretch of(int first, int end, Measure measure) {
    Stretch sums{};
    for (int i = first; i < end; ++i)
      UNROLLED for (int c = 0; c < kAllMeasures; ++c)
        sums.claims[c] += measure(i, c) * (c % kMeasures == 2 ? measure(i, c) : 1);
    return sums;
  }
};

struct Pick {
  int place;      // in the tree's order
  double weight;  // the count of targets that it stands for
};

// Sample k of min(kSamples, n). Each is drawn from a share of the chances of its own, at a place that
// the golden ratio sets, so that no period of a mesh can hide from all of them.
template <class Measure>
DEVICE Pick picked(int k, int n, const Stretch* stretches, Measure measure) {
  if (n <= kSamples) return {k, 1};
  // Each measure has chances that add up to 1, as the even ones do.
  double scales[kAllMeasures], all = 1;
  UNROLLED for (int c = 0; c < kAllMeasures; ++c) {
    double total = 0;
    for (int s = 0; s < kStretches; ++s) total += stretches[s].claims[c];
    scales[c] = total > 1e-300 && total < 1e300 ? 1 / total : 0;
    all += scales[c] > 0;
  }
  auto chance = [&](int count, const Stretch& sums) {
    double sum = double(count) / n;
    UNROLLED for (int c = 0; c < kAllMeasures; ++c) sum += scales[c] > 0 ? scales[c] * sums.claims[c] : 0;
    return sum;
  };

  const double golden = 0.618034 * (k + 1);
  double left = (k + (golden - int(golden))) * all / kSamples;
  int s = 0;
  for (; s + 1 < kStretches; ++s) {
    const double its = chance(Stretch::first(s + 1, n) - Stretch::first(s, n), stretches[s]);
    if (left < its) break;
    left -= its;
  }
  for (int i = Stretch::first(s, n);; ++i) {
    const double its = chance(1, Stretch::of(i, i + 1, measure));
    if (left < its || i + 1 == n) return {i, all / (kSamples * its)};
    left -= its;
  }
}

}  // namespace vortex
