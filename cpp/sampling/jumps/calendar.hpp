// Finds a time's rank among the events of a sequence in about constant time, from a table of the
// first event in each of many equal slots. This is why a sweep barely feels the number of events.
#pragma once

#include <utility>

#include "sampling/jumps/path.hpp"

namespace modulant::sampling {

class Calendar {
 public:
  Calendar(Stamps stamps, const Reals& spans) : stamps_(std::move(stamps)) {
    for (Index g = 0; g < length(spans); ++g) {
      const Index first = stamps_.offsets[g], end = stamps_.offsets[g + 1];
      const auto last_slot = static_cast<double>(end - first) / kEventsPerSlot;
      const Page page{length(firsts_), spans[g] > 1e-280 ? last_slot / spans[g] : 0, last_slot};
      for (Index i = first; i < end; ++i) firsts_.resize(page.slot(stamps_.times[i]) + 1, i);
      firsts_.resize(page.start + static_cast<Index>(last_slot) + 2, end);
      pages_.push_back(page);
    }
  }

  const Stamps& stamps() const { return stamps_; }

  // The position of the sequence's first event at or after `time`.
  Index rank(Index sequence, double time) const {
    const Index slot = pages_[sequence].slot(time);
    return stamps_.bisect(firsts_[slot], firsts_[slot + 1] - firsts_[slot], time);
  }

  // As Stamps::locate. The look-ups do not wait for each other, so their cache misses overlap.
  void locate(Index sequence, const Reals& grid, Indices& ranks) const {
    ranks.resize(grid.size());
    const Page& page = pages_[sequence];
    for (Index k = 0; k < length(grid); ++k) {
      __builtin_prefetch(stamps_.times.data() + firsts_[page.slot(grid[k])]);
    }
    for (Index k = 0; k + 1 < length(grid); ++k) ranks[k] = rank(sequence, grid[k]);
    ranks.back() = stamps_.offsets[sequence + 1];
  }

 private:
  static constexpr double kEventsPerSlot = 4;

  // One sequence's part of the table.
  struct Page {
    Index start;
    double slots_per_time, last_slot;

    Index slot(double time) const {
      return start + static_cast<Index>(std::min(time * slots_per_time, last_slot));
    }
  };

  Stamps stamps_;
  std::vector<Page> pages_;
  Indices firsts_;
};

}  // namespace modulant::sampling
