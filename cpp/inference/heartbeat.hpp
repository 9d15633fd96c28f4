// A way for slow inner loops to let Ctrl-C through, without knowing who runs them.
#pragma once

#include <functional>
#include <utility>

namespace modulant {

// While one lives, `beat` on its thread calls `poll`, which throws to stop the work.
class Heartbeat {
 public:
  explicit Heartbeat(const std::function<void()>& poll) : outer_(std::exchange(current(), &poll)) {}
  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;
  ~Heartbeat() { current() = outer_; }

  static void beat() {
    if (current() != nullptr) (*current())();
  }

 private:
  static const std::function<void()>*& current() {
    thread_local const std::function<void()>* poll = nullptr;
    return poll;
  }

  const std::function<void()>* outer_;
};

}  // namespace modulant
