// The inputs of one sum, and the layout that the inner loops want them in.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "loops.h"

namespace vortex {

constexpr double kFourPi = 12.566370614359172;
inline int64_t padded(int64_t n) { return (n + kPad - 1) / kPad * kPad; }

// Rows of channels, the first three of which are a position.
template <class T>
struct Rows {
  std::vector<T> values;
  int width;
  int64_t size() const { return values.size() / width; }
  T* operator[](int64_t i) { return values.data() + i * width; }
  const T* operator[](int64_t i) const { return values.data() + i * width; }
};

template <class T>
struct Problem {
  Rows<T> targets, sources;
  T smoothing2, smoothing2_tangent;
  bool same;  // the targets are the sources
};

// Targets by channel, with room for their results. Padding repeats the last position.
template <class T>
struct Columns {
  int64_t count = 0, stride = 0;
  std::vector<T> inputs, results;

  Columns() = default;
  Columns(const T* rows, int64_t n, int width, int result_width)
      : count(n), stride(padded(n)), inputs(stride * width), results(stride * result_width) {
    for (int c = 0; c < width; ++c)
      for (int64_t i = 0; i < (c < 3 ? stride : n); ++i)
        inputs[c * stride + i] = rows[std::min(i, n - 1) * width + c];
  }

  Block<T> block(const Problem<T>& p, int64_t first, int64_t n, const T* sources, int64_t m,
                 int64_t self = kNoSelf) {
    return {inputs.data() + first, results.data() + first, stride, n, sources, m,
            p.smoothing2, p.smoothing2_tangent, p.same ? self : kNoSelf};
  }

  template <class Result>
  void add_results(int width, Result* rows) const {
    for (int64_t i = 0; i < count; ++i)
      for (int c = 0; c < width; ++c) rows[i * width + c] += results[c * stride + i];
  }
};

}  // namespace vortex
