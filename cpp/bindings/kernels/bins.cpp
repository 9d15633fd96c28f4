// The posterior inside bins, for each number of states.

#include "models/bridge/bins.hpp"

#include "bindings/kernels/trace.hpp"

namespace modulant::bindings {

bridge::BinKnots bin_knots(const bridge::Steps& steps, const bridge::Sizes& sizes, double tolerance,
                           const std::function<void()>& poll) {
  return with_size(steps.size(), [&](auto size) {
    return bridge::Bins<size()>(steps, sizes, tolerance, poll).run();
  });
}

}  // namespace modulant::bindings
