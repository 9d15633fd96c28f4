"""MJPEstimator against R's msm on the heart-transplant data, and its default starts.

python bench/visits.py cav.csv
"""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from common import clocked, show, show_machine, with_diagonal
from modulant import MJPEstimator

BOTH_WAYS = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
ERRORS = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
MODELS = {
    "visits": {},
    "exact deaths": {"exact_states": 4},
    "misclassification": {
        "transitions": np.triu(BOTH_WAYS),
        "misclassification": ERRORS,
        "initial": [1, 0, 0, 0],
    },
    "sex on every jump": {"exact_states": 4, "jump_covariates": ["sex"]},
}


def against_msm(path):
    visits, rows = pd.read_csv(path), {}
    for name, arguments in MODELS.items():
        columns = {"time": "years", "state": "state", "group": "PTNUM"}
        model = MJPEstimator(**{"transitions": BOTH_WAYS} | columns | arguments)
        seconds = min(clocked(model.fit, visits)[0] for _ in range(3))
        rows[name] = {"seconds": seconds, "-2 log L": f"{-2 * model.log_likelihood_:.3f}"}
    table = pd.DataFrame.from_dict(rows, orient="index")
    try:
        command = ["Rscript", Path(__file__).with_suffix(".R"), path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print("msm did not run; it needs R with that package")
        return table
    seconds, deviances = np.array(output.split(), float).reshape(-1, 2).T
    table["msm seconds"], table["msm -2 log L"] = seconds, [f"{x:.3f}" for x in deviances]
    return table.assign(ratio=seconds / table["seconds"])


def random_study(seed, is_noisy):
    """A model of 2 to 5 states, and from 15 to 60 subjects who miss half of their visits."""
    rng = np.random.default_rng(seed)
    d = int(rng.integers(2, 6))
    is_allowed = (rng.random((d, d)) < rng.choice([0.3, 0.6, 1])) | np.roll(np.eye(d) > 0, 1, 1)
    is_allowed[-1] &= not (absorbs := d > 2 and rng.random() < 0.5)
    generator = with_diagonal(is_allowed * rng.lognormal(0, 0.8, (d, d)))
    generator *= 10 ** rng.uniform(-1, 0.4) / -generator.diagonal()[: d - absorbs].mean()
    options = {"group": 2, "exact_states": [d - 1] if absorbs else None}
    if is_noisy:
        errors = np.eye(d, k=1) + np.eye(d, k=-1)
        errors[d - absorbs :] = errors[:, d - absorbs :] = 0
        emission = np.eye(d) + errors * rng.uniform(0.02, 0.25, (d, d))
        options |= {"misclassification": errors, "emission": emission / emission.sum(1)[:, None]}
    truth = MJPEstimator.from_parameters(generator, **options)
    X, _ = truth.sample(12, n_groups=int(rng.integers(15, 61)), interval=0.5, random_state=rng)
    return truth, X[(rng.random(len(X)) < 0.5) | (X[:, 0] == 0) | (X[:, 0] % 0.5 > 0)]


def default_starts(n_studies=200):
    rows = {}
    for name, is_noisy in {"seen exactly": False, "misclassified": True}.items():
        fits = []
        for seed in range(n_studies):
            truth, X = random_study(seed, is_noisy)
            model, wider = clone(truth).fit(X), clone(truth).set_params(n_init=20).fit(X)
            total = model.log_likelihood_ + 0.01
            fits.append(
                [model.converged_, total > truth.log_likelihood(X), total > wider.log_likelihood_]
            )
        rows[name] = np.sum(fits, axis=0)
    columns = ["converged", "as likely as the truth", "as likely as 20 starts"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


if __name__ == "__main__":
    show_machine()
    if sys.argv[1:]:
        show("Whole fits, in CPU time", against_msm(sys.argv[1]))
    warnings.simplefilter("ignore")
    show("Of 200 default fits to random studies", default_starts())
