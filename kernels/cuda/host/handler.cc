// The XLA custom call that launches kernels, on a card or on a CPU, and what Python calls to load
// the kernels beforehand. No exception leaves this file: each becomes an error with its cause.
#include <atomic>

#include "../../cpu/parallel.h"
#include "cards.h"

namespace vortex::cuda {
namespace {
namespace ffi = xla::ffi;

// Set once the driver is open, and never freed: XLA's threads may still launch during an exit.
std::atomic<Cards*> opened{nullptr};

Cards& cards() {
  if (!opened) throw std::runtime_error("the kernels have not been loaded on any card");
  return *opened;
}

Array array_of(const ffi::AnyBuffer& buffer) {
  const auto shape = buffer.dimensions();
  const auto type = buffer.element_type();
  return {buffer.untyped_data(), {shape.begin(), shape.end()},
          type == ffi::F64 ? 8 : type == ffi::F32 ? 4 : 0};
}

void start(const Launch& launch, Stream stream) { cards().start(launch, stream); }

void start(const Launch& launch, ffi::ThreadPool pool) {
  Workers(&pool).each(launch.blocks, [&](int64_t block) { run_on_cpu(launch, block); });
}

// `Place` is a card's stream or a CPU's threads. All else is the same for both.
template <class Place>
ffi::Error call(Place place, std::string_view kernel, int32_t threads, double tolerance, bool same,
                ffi::RemainingArgs arguments, ffi::RemainingRets returned) {
  try {
    std::vector<Array> operands, results;
    for (size_t k = 0; k < arguments.size(); ++k)
      operands.push_back(array_of(*arguments.get<ffi::AnyBuffer>(k)));
    for (size_t k = 0; k < returned.size(); ++k)
      results.push_back(array_of(**returned.get<ffi::AnyBuffer>(k)));
    for (const Launch& launch : plan(kernel, operands, results, threads, tolerance, same))
      if (launch.blocks) start(launch, place);
    return ffi::Error::Success();
  } catch (const std::exception& error) {
    return ffi::Error::Internal("the CUDA kernel " + std::string(kernel) + " failed: " + error.what());
  }
}

template <class Place>
auto binding() {
  return ffi::Ffi::Bind()
      .Ctx<Place>()
      .template Attr<std::string_view>("kernel")
      .template Attr<int32_t>("threads")
      .template Attr<double>("tolerance")
      .template Attr<bool>("same")
      .RemainingArgs()
      .RemainingRets();
}

XLA_FFI_DEFINE_HANDLER(kOnCard, call<Stream>, binding<ffi::PlatformStream<Stream>>(),
                       {ffi::Traits::kCmdBufferCompatible});
XLA_FFI_DEFINE_HANDLER(kOnCpu, call<ffi::ThreadPool>, binding<ffi::ThreadPool>());

// Null if the work succeeds, and otherwise the cause, which lasts until this thread's next failure.
template <class Work>
const char* failure_of(Work work) {
  thread_local std::string cause;
  try {
    work();
    return nullptr;
  } catch (const std::exception& error) {
    return (cause = error.what()).c_str();
  }
}

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT XLA_FFI_Error* vortex_cuda_on_card(XLA_FFI_CallFrame* frame) { return kOnCard(frame); }

EXPORT XLA_FFI_Error* vortex_cuda_on_cpu(XLA_FFI_CallFrame* frame) { return kOnCpu(frame); }

// Opens the driver's library, unless one is open already.
EXPORT const char* vortex_cuda_open(const char* driver_path) {
  static std::mutex opening;
  return failure_of([&] {
    const std::lock_guard lock(opening);
    if (!opened) opened = new Cards(driver_path);
  });
}

// Gives a card's major and minor compute capability, its multiprocessors, its top clock in
// kilohertz, and the driver's version of CUDA.
EXPORT const char* vortex_cuda_describe(int ordinal, int* five) {
  return failure_of([&] {
    for (int which : {kMajor, kMinor, kMultiprocessors, kClockInKilohertz})
      *five++ = cards().attribute(ordinal, which);
    *five = cards().driver_version();
  });
}

// Gives the bytes of scratch that one member of a tree sum takes, and the launches of the call.
EXPORT const char* vortex_cuda_tree_needs(const char* name, int64_t targets, int64_t sources, int64_t* two) {
  return failure_of([&] {
    const Kernel& kernel = named(name);
    const TreeArguments layout = tree_layout(kernel, targets, sources);
    two[0] = layout.scratch_stride, two[1] = stages(*kernel.tree, layout).size();
  });
}

EXPORT const char* vortex_cuda_load(int ordinal, const char* cubin, size_t bytes, const char* ending) {
  return failure_of([&] { cards().load(ordinal, {cubin, bytes}, ending); });
}

}  // namespace vortex::cuda
