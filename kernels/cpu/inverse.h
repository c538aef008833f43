// Gauss-Jordan elimination in place, with no pivoting. Like the other loops it is built once per
// instruction set, so nothing here may have external linkage.
#pragma once
#include <cstdint>

namespace {

// Clears `kCount` columns of a row, from `first` on, with the finished pivot rows of those columns.
// The columns then hold entries of the inverse.
template <class T, int kCount>
void clear_columns(T* __restrict row, const T* __restrict pivots, int64_t first, int64_t n) {
  T shares[kCount];
  for (int k = 0; k < kCount; ++k) shares[k] = row[first + k], row[first + k] = 0;
  for (int64_t j = 0; j < n; ++j) {
    T entry = row[j];
    for (int k = 0; k < kCount; ++k) entry -= shares[k] * pivots[k * n + j];
    row[j] = entry;
  }
}

// Finishes `kCount` pivot rows among themselves, so that every other row is read only once for them.
template <class T, int kCount>
void eliminate(T* matrix, int64_t first, int64_t n) {
  const int64_t end = first + kCount;
  for (int64_t k = first; k < end; ++k) {
    T* pivot = matrix + k * n;
    const T scale = 1 / pivot[k];
    pivot[k] = 1;
    for (int64_t j = 0; j < n; ++j) pivot[j] *= scale;
    for (int64_t i = first; i < end; ++i)
      if (i != k) clear_columns<T, 1>(matrix + i * n, pivot, k, n);
  }
  for (int64_t i = 0; i < n; ++i)
    if (i < first || i >= end) clear_columns<T, kCount>(matrix + i * n, matrix + first * n, first, n);
}

template <class T>
void invert(T* matrix, int64_t n) {
  constexpr int kPivots = 8;
  int64_t first = 0;
  for (; first + kPivots <= n; first += kPivots) eliminate<T, kPivots>(matrix, first, n);
  for (; first < n; ++first) eliminate<T, 1>(matrix, first, n);
}

}  // namespace
