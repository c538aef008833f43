// The kernels that are loaded on each card, and their launch.
#pragma once
#include <list>
#include <mutex>
#include <shared_mutex>

#include "driver.h"
#include "launch.h"

namespace vortex::cuda {

class Cards {
 public:
  explicit Cards(const char* driver_path) : driver_(driver_path) {}

  int driver_version() const { return driver_.version; }

  int attribute(int ordinal, int which) const {
    int value = 0;
    driver_.check(driver_.cuDeviceGetAttribute(&value, Attribute(which), device(ordinal)),
                  "asking what the card is");
    return value;
  }

  // Loads a cubin, which must hold every kernel whose name has this ending.
  //
  // The driver would put off loading a kernel until its first launch, and may wait for the card
  // then. That launch can be part of a graph's capture, where no wait is allowed. Asking for each
  // kernel's function loads it now.
  void load(int ordinal, std::string_view cubin, std::string_view ending) {
    const std::unique_lock lock(mutex_);
    const Device card = device(ordinal);
    const Current current(driver_, card);
    Library library = nullptr;
    driver_.check(driver_.cuLibraryLoadData(&library, cubins_.emplace_back(cubin).data(), nullptr,
                                            nullptr, 0, nullptr, nullptr, 0),
                  "loading the kernels");
    for (const auto& [name, kernel] : catalogue()) {
      if (kernel.ending() != ending) continue;
      LibraryKernel found = nullptr;
      Function function = nullptr;
      driver_.check(driver_.cuLibraryGetKernel(&found, library, name.c_str()), "finding " + name);
      driver_.check(driver_.cuKernelGetFunction(&function, found), "loading " + name);
      functions_[{card, &kernel}] = function;
    }
  }

  // Queues a launch on the card whose context is current, as XLA makes that of its stream. It takes
  // no memory on the card, loads nothing and does not wait, so a CUDA graph can capture it.
  void start(const Launch& launch, Stream stream) const {
    Device card = 0;
    driver_.check(driver_.cuCtxGetDevice(&card), "finding the current card");
    void* parameters[] = {const_cast<void*>(launch.address_of_arguments())};
    driver_.check(driver_.cuLaunchKernel(function(card, launch.kernel), launch.blocks, 1, 1,
                                         launch.threads, 1, 1, launch.shared_bytes, stream,
                                         parameters, nullptr),
                  "the launch");
  }

 private:
  // While it lives, a card's primary context, which is the one that XLA uses, is this thread's.
  // That context is kept for good, since the functions live in it.
  struct Current {
    const Driver& driver;
    Context context = nullptr;

    Current(const Driver& driver, Device card) : driver(driver) {
      driver.check(driver.cuDevicePrimaryCtxRetain(&context, card), "opening the card");
      driver.check(driver.cuCtxPushCurrent_v2(context), "choosing the card");
    }
    ~Current() { driver.cuCtxPopCurrent_v2(&context); }
  };

  Device device(int ordinal) const {
    Device card = 0;
    driver_.check(driver_.cuDeviceGet(&card, ordinal), "finding card " + std::to_string(ordinal));
    return card;
  }

  Function function(Device card, const Kernel& kernel) const {
    const std::shared_lock lock(mutex_);
    const auto found = functions_.find({card, &kernel});
    if (found == functions_.end())
      throw std::runtime_error("it is not loaded on card " + std::to_string(card));
    return found->second;
  }

  const Driver driver_;
  mutable std::shared_mutex mutex_;
  std::list<std::string> cubins_;  // kept, since the driver loads from them lazily
  std::map<std::pair<Device, const Kernel*>, Function> functions_;
};

}  // namespace vortex::cuda
