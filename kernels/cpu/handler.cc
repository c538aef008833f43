// The XLA custom calls. That of the sums unpacks batches, scales lengths, and picks a way to sum.
#include <cstring>
#include <limits>

#include "checked.h"
#include "parallel.h"

namespace vortex {
namespace {
namespace ffi = xla::ffi;

// One more kind of call than there are one-sided sums.
constexpr int kCotangent = kSums;
constexpr double kRowsAtOnce = 65536;

struct Request {
  int kind;
  double tolerance;
  bool same;
};

const LoopSet& loop_set([[maybe_unused]] int level) {
#ifdef VORTEX_X86
  if (level == 2) return avx512;
  if (level == 1) return avx2;
#endif
  return portable;
}

// An array whose last two axes belong to one sum. The axes before them broadcast.
template <class T>
struct Operand {
  const T* data;
  int64_t rows, width;

  Operand(const ffi::AnyBuffer& buffer, ffi::Span<const int64_t> shape, int64_t member) {
    const auto own = buffer.dimensions();
    const int rank = own.size();
    rows = own[rank - 2], width = own[rank - 1];
    data = static_cast<const T*>(buffer.untyped_data());
    for (int64_t a = rank - 3, step = rows * width; a >= 0; step *= own[a], member /= shape[a--])
      if (own[a] > 1) data += step * (member % shape[a]);
  }
};

template <class T>
Rows<T> side_by_side(const Operand<T>* first, const Operand<T>* last) {
  Rows<T> rows{{}, 0};
  for (auto* part = first; part < last; ++part) rows.width += part->width;
  rows.values.resize(first->rows * rows.width);
  for (int64_t column = 0; first < last; column += first++->width)
    for (int64_t i = 0; i < first->rows; ++i)
      for (int64_t c = 0; c < first->width; ++c)
        rows[i][column + c] = first->data[i * first->width + c];
  return rows;
}

// The power of two that brings the geometry's size near 1, or NaN if a position is not finite.
template <class T>
double length_scale(const Problem<T>& p, double smoothing) {
  double size = std::abs(smoothing), check = smoothing;
  for (const Rows<T>* rows : {&p.targets, &p.sources})
    for (int64_t i = 0; i < rows->size(); ++i)
      for (int a = 0; a < 3; ++a) {
        const double offset = std::abs(double((*rows)[i][a]) - p.sources[0][a]);
        size = std::max(size, offset), check += offset;
      }
  if (!std::isfinite(check)) return NAN;
  return size > 0 ? std::ldexp(1.0, -std::ilogb(size) - 1) : 1.0;
}

// Multiplies the channels in `mask`, which are lengths, by the scale.
template <class T>
void scale_lengths(Rows<T>& rows, unsigned mask, T scale) {
  for (int c = 0; c < rows.width; ++c)
    if (mask >> c & 1)
      for (int64_t i = 0; i < rows.size(); ++i) rows[i][c] *= scale;
}

// Which input channels are lengths, and the power of 1/length in each result channel.
struct Units {
  unsigned target, source;
  const char* result;
};
// kMoments and kDipole are only ever parts of other sums.
constexpr Units kUnits[kSums + 1] = {{07, 07, "222"}, {07, 07, "111"},  {077, 0707, "222"}, {},
                                     {},              {07, 077, "111"}, {07, 07, "3333"}};

template <class T>
void unscale(T* rows, int64_t count, const char* powers, double scale) {
  const int width = std::strlen(powers);
  for (int c = 0; c < width; ++c) {
    const double factor = std::pow(scale, powers[c] - '0') / kFourPi;
    for (int64_t i = 0; i < count; ++i) rows[i * width + c] *= factor;
  }
}

// Operands are (smoothing, its tangent), then the targets' channels, then the sources'.
template <class T>
void one_sum(const Loops<T>& loops, Request request, const std::vector<Operand<T>>& in,
             Workers workers, T* out, int64_t out_size) {
  const auto [kind, tolerance, same] = request;
  const Operand<T>* sources = in.data() + (kind == kTangent || kind == kCotangent ? 3 : 2);
  const int64_t n = in[1].rows, m = sources->rows;
  if (n == 0 || m == 0) return std::fill(out, out + out_size, T(0));

  Problem<T> p{side_by_side(&in[1], sources), side_by_side(sources, in.data() + in.size())};
  const double smoothing = in[0].data[0], scale = length_scale(p, smoothing);
  if (std::isnan(scale)) return std::fill(out, out + out_size, std::numeric_limits<T>::quiet_NaN());
  scale_lengths(p.targets, kUnits[kind].target, T(scale));
  scale_lengths(p.sources, kUnits[kind].source, T(scale));
  p.smoothing2 = (smoothing * scale) * (smoothing * scale);
  p.smoothing2_tangent = 2 * (smoothing * scale) * (in[0].data[1] * scale);
  p.same = same;
  workers = workers.worth(double(n) * m);

  const bool done =
      tolerance > 0 && (kind == kCotangent
                            ? checked_fast_cotangent(loops, p, tolerance, workers, out)
                            : checked_fast_sum(loops, Sum(kind), p, tolerance, workers, out));
  if (!done) {
    std::fill(out, out + out_size, T(0));
    const bool mutual =
        kind == kVelocity && n == m && !std::memcmp(in[1].data, in[2].data, 3 * n * sizeof(T));
    if (kind == kCotangent) cotangent_sum(loops, p, workers, out);
    else if (mutual) mutual_sum(loops, p, workers, out);
    else direct_sum(loops, Sum(kind), p, workers, out);
  }
  if (kind == kCotangent) {
    // From twice the derivative by smoothing^2 to that by the smoothing, while float32 can hold both.
    for (int64_t i = 0; i < n; ++i) out[4 * i + 3] *= smoothing * scale;
    unscale(out + 4 * n, m, "333222", scale);
  }
  unscale(out, n, kUnits[kind].result, scale);
}

template <class T>
void all_sums(const Loops<T>& loops, Request request, ffi::RemainingArgs args,
              ffi::AnyBuffer out, Workers workers) {
  const auto shape = out.dimensions();
  const int64_t size = shape[shape.size() - 2] * shape.back();
  if (out.element_count() == 0) return;
  const int64_t members = out.element_count() / size;
  auto member = [&](int64_t k, Workers inner) {
    std::vector<Operand<T>> in;
    for (size_t i = 0; i < args.size(); ++i) in.emplace_back(*args.get<ffi::AnyBuffer>(i), shape, k);
    one_sum(loops, request, in, inner, static_cast<T*>(out.untyped_data()) + k * size, size);
  };
  const double sources = args.get<ffi::AnyBuffer>(args.size() - 1)->dimensions()[shape.size() - 2];
  // Members that run side by side each hold a copy of their rows, so only small ones do.
  const double rows = sources + args.get<ffi::AnyBuffer>(1)->dimensions()[shape.size() - 2];
  const Workers beside = workers.worth(members * size * sources / 3).at_most(kRowsAtOnce / rows);
  if (members >= beside.count() && beside.count() > 1 && rows < kRowsAtOnce / 16)
    beside.each(members, [&](int64_t k) { member(k, {}); });
  else
    for (int64_t k = 0; k < members; ++k) member(k, workers);
}

ffi::Error call(ffi::ThreadPool pool, int32_t kind, int32_t level, double tolerance, bool same,
                ffi::RemainingArgs args, ffi::Result<ffi::AnyBuffer> out) {
  const Request request{kind, tolerance, same};
  try {
    if (out->element_type() == ffi::F64)
      all_sums(loop_set(level).f64, request, args, *out, Workers(&pool));
    else if (out->element_type() == ffi::F32)
      all_sums(loop_set(level).f32, request, args, *out, Workers(&pool));
    else
      return ffi::Error::InvalidArgument("the vortex sums take float32 or float64");
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "out of memory in a vortex sum");
  }
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER(kHandler, call,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Attr<int32_t>("kind")
                           .Attr<int32_t>("level")
                           .Attr<double>("tolerance")
                           .Attr<bool>("same")
                           .RemainingArgs()
                           .Ret<ffi::AnyBuffer>());

template <class T>
void all_inverses(const Loops<T>& loops, ffi::AnyBuffer in, ffi::AnyBuffer out, Workers workers) {
  if (out.element_count() == 0) return;
  const int64_t n = out.dimensions().back(), members = out.element_count() / (n * n);
  // Ten products here take about as long as one pair of a sum.
  workers.worth(0.1 * members * n * n * n).each(members, [&](int64_t k) {
    T* matrix = static_cast<T*>(out.untyped_data()) + k * n * n;
    std::copy_n(static_cast<const T*>(in.untyped_data()) + k * n * n, n * n, matrix);
    loops.invert(matrix, n);
  });
}

ffi::Error inverses(ffi::ThreadPool pool, int32_t level, ffi::AnyBuffer in,
                    ffi::Result<ffi::AnyBuffer> out) {
  if (out->element_type() == ffi::F64)
    all_inverses(loop_set(level).f64, in, *out, Workers(&pool));
  else if (out->element_type() == ffi::F32)
    all_inverses(loop_set(level).f32, in, *out, Workers(&pool));
  else
    return ffi::Error::InvalidArgument("the inverses take float32 or float64");
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER(kInverses, inverses,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Attr<int32_t>("level")
                           .Arg<ffi::AnyBuffer>()
                           .Ret<ffi::AnyBuffer>());

}  // namespace
}  // namespace vortex

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT XLA_FFI_Error* vortex_sum(XLA_FFI_CallFrame* frame) { return vortex::kHandler(frame); }

EXPORT XLA_FFI_Error* vortex_inverse(XLA_FFI_CallFrame* frame) { return vortex::kInverses(frame); }

// The best loops that this processor runs: 0 portable, 1 AVX2, 2 AVX-512.
EXPORT int vortex_level() {
#ifdef VORTEX_X86
  if (__builtin_cpu_supports("avx512f")) return 2;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 1;
#endif
  return 0;
}
