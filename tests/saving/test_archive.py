import json

import numpy as np
import pytest

import modulant

NAMES = ["mmpp", "mmpp_counts", "mmis", "gap_hmm", "step_poisson"]


@pytest.mark.parametrize("name", NAMES)
def test_a_version_1_file_predicts_what_it_did_when_it_was_written(name, archive, rows):
    model = modulant.load(archive / f"{name}.json")
    expected = json.loads((archive / f"{name}.expected.json").read_text())
    assert model.log_likelihood(rows) == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert model.bic(rows) == pytest.approx(expected["bic"], rel=1e-9)
    assert model.predict(rows).tolist() == expected["states"]
    found = model.predict_proba(rows)[:, 0]
    np.testing.assert_allclose(found, expected["first_state_probability"], atol=1e-9)


def test_every_estimator_has_a_stored_file(archive):
    files = (json.loads(path.read_text()) for path in archive.parent.glob("version_*/*.json"))
    kept = {document["estimator"] for document in files if "format" in document}
    assert kept == {name for name in modulant.__all__ if name.endswith("Estimator")}
