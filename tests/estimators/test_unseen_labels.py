"""Labels that the fit never saw."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

import modulant
from internals import assert_gradient
from modulant import MMPPEstimator, distributed, marks

LAW = marks.Categorical(["ok", "error"], [[0.9, 0.1], [0.4, 0.6]])
CHAIN = {"rates": [2, 8], "generator": [[-0.1, 0.1], [0.2, -0.2]], "time": "t"}
TRAIN = MMPPEstimator.from_parameters(**CHAIN, marks={"s": LAW}).sample(240, random_state=0)[0]
IS_NEW = np.arange(240) % 80 == 5
TEST = TRAIN.assign(s=TRAIN["s"].mask(IS_NEW, TRAIN.index.map("new {}".format)))


def estimator(**options):
    return MMPPEstimator(time="t", marks={"s": marks.Categorical(**options)}, n_init=2)


@pytest.mark.parametrize("decimals", [12, 0], ids=["exact", "coarse"])
def test_an_unseen_label_has_its_share_and_tells_nothing(decimals, tmp_path):
    train, test = (X.assign(t=X["t"].round(decimals)) for X in (TRAIN, TEST))
    plain, model = estimator().fit(train), estimator(unseen=0.02).fit(train)
    assert_allclose(model.marks_["s"].probabilities_, plain.marks_["s"].probabilities_, rtol=1e-4)
    assert_allclose(np.exp(model.marks_["s"].log_density(np.arange(3))).sum(axis=0), 1)
    blank = test.assign(s=test["s"].mask(IS_NEW))
    shares = 3 * np.log(0.02) + 237 * np.log(0.98)
    assert model.log_likelihood(test) == pytest.approx(
        plain.log_likelihood(blank) + shares, abs=1e-4
    )
    assert_allclose(model.predict_proba(test), model.predict_proba(blank), atol=1e-9)
    stream = model.stream()
    laws = np.vstack([stream.update(test[k : k + 1]) for k in range(8)])
    assert_allclose(laws, model.transform(test)[:8], atol=1e-9)
    assert_gradient(model, test[:60])
    for saved, version in ((plain, 1), (model, 5)):
        saved.save(tmp_path / "a")
        assert json.loads((tmp_path / "a").read_text())["version"] == version
    assert modulant.load(tmp_path / "a").score(test) == model.score(test)


def test_the_default_names_the_remedy_as_does_an_old_pickle():
    model = estimator().fit(TRAIN)
    del model.marks_["s"].__dict__["unseen"]
    with pytest.raises(ValueError, match=r"unknown label 'new 5'.*Categorical\(unseen=0.01\)"):
        pickle.loads(pickle.dumps(model)).score(TEST)


def test_cross_validation():
    scores = cross_val_score(estimator(unseen=0.01), TEST, cv=KFold(3), error_score="raise")
    assert (scores > -3).all()


def test_listed_labels_that_are_absent_and_others_that_are_present_count_as_unseen():
    listed = estimator(categories=["ok", "late", "error"], unseen=0.01)
    model = clone(listed).fit(TEST)
    assert model.marks_["s"].categories_ == ["ok", "error"]
    assert model.score(TEST.replace("new 5", "late")) == model.score(TEST)
    dd = pytest.importorskip("dask.dataframe")
    found = distributed.fit(listed.set_params(n_init=1), dd.from_pandas(TEST, npartitions=1))
    assert found.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("unseen", [-0.1, 1, np.nan, "auto", None])
def test_the_share_is_a_probability(unseen):
    with pytest.raises(ValueError, match="unseen must be a probability below 1"):
        marks.Categorical(unseen=unseen)
