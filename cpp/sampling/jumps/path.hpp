// Paths of a jump process, and times that belong to several sequences. Each sequence starts at 0.
#pragma once

#include <algorithm>
#include <vector>

#include "linalg/array.hpp"

namespace modulant::sampling {

using Reals = std::vector<double>;
using Indices = std::vector<Index>;

template <class T>
Index length(const std::vector<T>& values) {
  return static_cast<Index>(values.size());
}

// Stay i is in states[i] from times[i] up to times[i + 1].
struct Path {
  Reals times;
  Indices states;

  Index size() const { return length(states); }
  double duration(Index i) const { return times[i + 1] - times[i]; }

  void clear() {
    times.clear();
    states.clear();
  }

  void enter(double time, Index state) {
    times.push_back(time);
    states.push_back(state);
  }

  // From a state for each cell of a grid, dropping the candidates at which nothing changes.
  void assign(const Reals& grid, const Indices& cell_states) {
    clear();
    for (Index k = 0; k < length(cell_states); ++k) {
      if (k == 0 || cell_states[k] != states.back()) enter(grid[k], cell_states[k]);
    }
    times.push_back(grid.back());
  }
};

// Sequence g has the rising times from offsets[g] up to offsets[g + 1].
struct Stamps {
  Indices offsets;
  Reals times;

  // The first position in [from, end) whose time is at least `time`. The cost is the logarithm of
  // the distance travelled.
  Index seek(Index from, Index end, double time) const {
    Index reach = 8;
    for (; from + reach < end && times[from + reach] < time; reach *= 8) from += reach;
    return bisect(from, std::min(reach, end - from), time);
  }

  // The same among `size` positions, with no branch to mispredict.
  Index bisect(Index from, Index size, double time) const {
    if (size == 0) return from;
    while (size > 1) {
      const Index half = size / 2;
      from += times[from + half - 1] < time ? half : 0;
      size -= half;
    }
    return from + (times[from] < time);
  }

  // Cell k of the grid holds the positions from ranks[k] up to ranks[k + 1].
  void locate(Index sequence, const Reals& grid, Indices& ranks) const {
    ranks.resize(grid.size());
    ranks.front() = offsets[sequence];
    const Index end = ranks.back() = offsets[sequence + 1];
    for (Index k = 1; k + 1 < length(grid); ++k) ranks[k] = seek(ranks[k - 1], end, grid[k]);
  }
};

}  // namespace modulant::sampling
