// A loop over independent tasks on a few threads.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <thread>

#include "inference/heartbeat.hpp"
#include "linalg/array.hpp"

namespace modulant {

struct Executor {
  struct Abandoned : std::exception {};  // because another thread has failed

  int n_threads = 1;
  // Called by the calling thread between tasks, and within slow ones. It throws to stop the work.
  std::function<void()> poll = [] {};

  // Calls task(thread, i) for each i below `n_tasks`.
  void run(Index n_tasks, const std::function<void(int, Index)>& task) const {
    const int n = static_cast<int>(std::clamp<Index>(n_tasks / 2, 1, n_threads));
    std::atomic<Index> next = 0;
    std::vector<std::exception_ptr> errors(n);
    std::atomic<bool> has_failed = false;
    const std::function<void()> follow = [&] {
      if (has_failed) throw Abandoned();
    };
    const auto work = [&](int thread) {
      const Heartbeat heartbeat(thread == 0 ? poll : follow);
      try {
        for (Index i = next++; i < n_tasks; i = next++) {
          task(thread, i);
          Heartbeat::beat();
        }
      } catch (const Abandoned&) {
        return;
      } catch (...) {
        errors[thread] = std::current_exception();
        has_failed = true;
      }
    };
    std::vector<std::thread> threads;
    threads.reserve(n);
    for (int thread = 1; thread < n; ++thread) threads.emplace_back(work, thread);
    work(0);
    for (std::thread& thread : threads) thread.join();
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }
};

}  // namespace modulant
