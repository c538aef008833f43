// A stand-in for NVIDIA's driver, with two cards, that runs the kernels' build for a CPU.
//
// It refuses what the real one would, and writes each call into a log. Like a CUDA graph it copies a
// launch's arguments, and runs the kernel only after the handler has returned. `stand_in_call` plays
// XLA's part on a card: it makes a context current, and gives the real handler a stream.
#include <cstring>
#include <deque>
#include <mutex>
#include <sstream>
#include <utility>

#include "host/driver.h"
#include "host/launch.h"
#include "xla/ffi/api/c_api.h"

using namespace vortex::cuda;

struct CUctx_st { int device; };
struct CUlib_st { std::string_view code; };
struct CUkern_st { const Kernel* kernel; };
struct CUfunc_st { const Kernel* kernel; Context context; };
struct CUstream_st { std::vector<Launch> queued; };

namespace {
enum { kInvalidValue = 1, kNotInitialised = 3, kInvalidDevice = 101, kInvalidImage = 200,
       kInvalidContext = 201, kInvalidHandle = 400, kNotFound = 500, kOutOfResources = 701 };
// Devices are not their ordinals here, so that a mix-up of the two shows.
constexpr int kFirstDevice = 70;

CUctx_st contexts[2] = {{kFirstDevice}, {kFirstDevice + 1}};
CUstream_st stream;
std::deque<CUlib_st> libraries;
std::deque<CUkern_st> kernels;
std::deque<CUfunc_st> functions;
thread_local std::vector<Context> current;
bool initialised = false;
std::ostringstream calls;
}  // namespace

extern "C" {

// What a test sets.
int stand_in_version = 13000, stand_in_card = 0;
char stand_in_failing[64];  // a function that then fails
XLA_FFI_Handler* stand_in_handler;

// The calls since the last look.
const char* stand_in_log() {
  static std::string taken;
  taken = calls.str(), calls.str("");
  return taken.c_str();
}

#define REFUSE(wrong, status) if (wrong) return Status(status)
#define ENTER()                                                   \
  calls << "\n" << __func__;                                      \
  REFUSE(!std::strcmp(stand_in_failing, __func__), kOutOfResources); \
  REFUSE(!initialised && std::strcmp(__func__, "cuInit"), kNotInitialised)

Status cuDriverGetVersion(int* version) { return *version = stand_in_version, Status(); }

Status cuGetErrorName(Status status, const char** name) {
  return *name = int(status) == kOutOfResources ? "CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES" : nullptr, Status();
}

Status cuGetErrorString(Status status, const char** meaning) {
  return *meaning = int(status) == kOutOfResources ? "too many resources" : nullptr, Status();
}

Status cuInit(unsigned flags) {
  ENTER();
  REFUSE(flags, kInvalidValue);
  return initialised = true, Status();
}

Status cuDeviceGet(Device* device, int ordinal) {
  ENTER();
  REFUSE(ordinal < 0 || ordinal > 1, kInvalidDevice);
  return *device = kFirstDevice + ordinal, Status();
}

// An H100, and then an RTX 4090.
Status cuDeviceGetAttribute(int* value, Attribute which, Device device) {
  ENTER();
  const std::map<int, int> cards[] = {
      {{kMajor, 9}, {kMinor, 0}, {kMultiprocessors, 132}, {kClockInKilohertz, 1980000}},
      {{kMajor, 8}, {kMinor, 9}, {kMultiprocessors, 128}, {kClockInKilohertz, 2520000}}};
  REFUSE(device < kFirstDevice, kInvalidDevice);
  return *value = cards[device - kFirstDevice].at(which), Status();
}

Status cuDevicePrimaryCtxRetain(Context* context, Device device) {
  ENTER();
  REFUSE(device < kFirstDevice, kInvalidDevice);
  return *context = &contexts[device - kFirstDevice], Status();
}

Status cuCtxPushCurrent_v2(Context context) {
  ENTER();
  return current.push_back(context), Status();
}

Status cuCtxPopCurrent_v2(Context* context) {
  ENTER();
  REFUSE(current.empty(), kInvalidContext);
  return *context = current.back(), current.pop_back(), Status();
}

Status cuCtxGetDevice(Device* device) {
  ENTER();
  REFUSE(current.empty(), kInvalidContext);
  return *device = current.back()->device, Status();
}

// A cubin is an ELF file, whose names all lie before the table of its sections.
Status cuLibraryLoadData(Library* library, const void* code, JitOption*, void**, unsigned options,
                         LibraryOption*, void**, unsigned library_options) {
  ENTER();
  REFUSE(options || library_options, kInvalidValue);
  const char* bytes = static_cast<const char*>(code);
  REFUSE(std::strncmp(bytes, "\177ELF", 4), kInvalidImage);
  uint64_t table;
  std::memcpy(&table, bytes + 40, sizeof table);
  return *library = &libraries.emplace_back(CUlib_st{{bytes, table}}), Status();
}

Status cuLibraryGetKernel(LibraryKernel* kernel, Library library, const char* name) {
  ENTER();
  REFUSE(library->code.find(".text." + std::string(name) + '\0') == std::string::npos, kNotFound);
  return *kernel = &kernels.emplace_back(CUkern_st{&catalogue().at(name)}), Status();
}

Status cuKernelGetFunction(Function* function, LibraryKernel kernel) {
  ENTER();
  REFUSE(current.empty(), kInvalidContext);
  return *function = &functions.emplace_back(CUfunc_st{kernel->kernel, current.back()}), Status();
}

Status cuLaunchKernel(Function function, unsigned blocks, unsigned grid_y, unsigned grid_z,
                      unsigned threads, unsigned block_y, unsigned block_z, unsigned shared_bytes,
                      Stream on, void** parameters, void** extra) {
  ENTER();
  const Kernel& kernel = *function->kernel;
  calls << " " << kernel.name() << " " << blocks << " " << threads;
  REFUSE(on != &stream || current.empty() || function->context != current.back(), kInvalidHandle);
  REFUSE(!blocks || !threads || grid_y * grid_z * block_y * block_z != 1 || extra, kInvalidValue);
  REFUSE(threads > (kernel.form == Kernel::kStageOfATree ? kWideBlock : kMostThreads) || shared_bytes > 48 * 1024, kInvalidValue);
  Launch launch{kernel, blocks, threads, shared_bytes, {}};
  if (kernel.form == Kernel::kSum) launch.arguments = *static_cast<SumArguments*>(parameters[0]);
  else if (kernel.form == Kernel::kStageOfATree) launch.arguments = *static_cast<TreeArguments*>(parameters[0]);
  else launch.arguments = *static_cast<InverseArguments*>(parameters[0]);
  return on->queued.push_back(launch), Status();
}

XLA_FFI_Error* stand_in_call(XLA_FFI_CallFrame* frame) {
  XLA_FFI_Api api = *frame->api;
  api.XLA_FFI_Stream_Get = [](XLA_FFI_Stream_Get_Args* asked) -> XLA_FFI_Error* {
    return asked->stream = &stream, nullptr;
  };
  // XLA may run two calls at once, and this file is not written for that.
  static std::mutex one_at_a_time;
  const std::lock_guard lock(one_at_a_time);
  const XLA_FFI_Api* own = std::exchange(frame->api, &api);
  current.push_back(&contexts[stand_in_card]);
  XLA_FFI_Error* error = stand_in_handler(frame);
  current.pop_back(), frame->api = own;
  // A card runs blocks and threads in any order. This is the reverse of the CPU's.
  for (const Launch& launch : std::exchange(stream.queued, {}))
    for (unsigned block = launch.blocks; block--;) run_on_cpu(launch, block, true);
  return error;
}

}  // extern "C"

// The stand-in has the very types that the handler calls.
#define SAME_TYPE(name, ...) static_assert(std::is_same_v<decltype(&::name), decltype(Driver::name)>);
VORTEX_EACH_DRIVER_FUNCTION(SAME_TYPE)
