"""How well the busy state marks the known gatherings in a building, with and without a period.

python bench/gatherings.py --data DIR

The data are the CalIt2 door counts of Ihler, Hutchins and Smyth (2006).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from modulant import MMPPCountEstimator

HALF_HOUR = pd.Timedelta("30min")
COLUMNS = {"count": "count", "time": "time", "time_unit": "h"}


def read(folder):
    """People through the door in either direction, and which half hours each gathering overlaps."""
    flows, known = (pd.read_csv(folder / f"calit2_{name}.csv") for name in ("counts", "events"))

    def stamps(frame, column):
        return pd.to_datetime(frame["date"] + " " + frame[column], format="%m/%d/%y %H:%M:%S")

    X = flows.assign(time=stamps(flows, "time")).groupby("time", as_index=False)["count"].sum()
    ends = X["time"]  # a stamp ends its half hour
    spans = zip(stamps(known, "begin"), stamps(known, "end"), strict=True)
    return X, np.array([(ends > begin) & (ends - HALF_HOUR < end) for begin, end in spans])


def fitted(X, period):
    """Two states, with everything left to the likelihood."""
    return MMPPCountEstimator(2, period=period, **COLUMNS).fit(X)


def stated(X, period):
    """The usual rate from a fit of one state, and a busy state that says what a gathering is:
    three times the usual traffic, for two hours, about twice a week."""
    usual = MMPPCountEstimator(1, period=period, **COLUMNS).fit(X)
    return MMPPCountEstimator.from_parameters(
        rates=usual.rates_ * [1, 3],
        generator=[[-1 / 84, 1 / 84], [1 / 2, -1 / 2]],
        period=period,
        profile=usual.profile_ if period else None,
        **COLUMNS,
    )


def strongest_episodes(scores, n_episodes=70):
    """The half hours above a threshold that sinks until one more would make too many episodes."""
    is_marked, count = np.zeros(len(scores) + 2, bool), 0
    for k in np.argsort(-scores, kind="stable") + 1:
        count += 1 - int(is_marked[k - 1]) - int(is_marked[k + 1])
        if count > n_episodes:
            break
        is_marked[k] = True
    return is_marked[1:-1]


def judge(model, X, overlaps):
    """Hold the busy state against the gatherings, which no fit has seen."""
    calm, busy = model.predict_proba(X).T
    odds = busy / (calm + 1e-300)  # which still differ where the probabilities round to 1
    is_marked, is_gathering = busy > 0.5, overlaps.any(axis=0)
    hits = (is_marked & is_gathering).sum()
    return {
        "marked": is_marked.sum(),
        "right": hits,
        "found": overlaps[:, is_marked].any(axis=1).sum(),
        "F1": 2 * hits / (is_marked.sum() + is_gathering.sum()),
        "average precision": average_precision_score(is_gathering, busy),
        "found by 70 episodes": overlaps[:, strongest_episodes(odds)].any(axis=1).sum(),
    }


def without_a_model(X, overlaps):
    """The average precision of the counts, and of their excess over that hour of the week."""
    usual = X.groupby([X["time"].dt.day_of_week, X["time"].dt.hour])["count"].transform("mean")
    scores = {"counts": X["count"], "counts less the weekly mean": X["count"] - usual}
    return {name: average_precision_score(overlaps.any(axis=0), s) for name, s in scores.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    X, overlaps = read(parser.parse_args().data)
    print(f"{len(X)} half hours, {overlaps.any(axis=0).sum()} in {len(overlaps)} gatherings")
    rows = [
        {"chain": make.__name__, "period": period or "none", **judge(make(X, period), X, overlaps)}
        for make in (stated, fitted)
        for period in (None, "W")
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    for name, precision in without_a_model(X, overlaps).items():
        print(f"average precision of the {name}: {precision:.3f}")
