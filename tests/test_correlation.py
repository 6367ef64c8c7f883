"""Correlated defaults, against references that share no code with the package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import prudence_nb as pn
from prudence_nb.extensions._correlation import (
    BASEL_CLASSES,
    asset_correlations,
    check_correlation,
)


def test_basel_classes_agree_with_the_reference_table(reference):
    table = pd.read_csv(reference / "basel_correlations.csv")
    assert set(table.asset_class) == set(BASEL_CLASSES)
    for name, rows in table.groupby("asset_class"):
        assert_allclose(asset_correlations(rows.pd.to_numpy(), name), rows.correlation, atol=1e-8)


@pytest.mark.parametrize("wrong", ["retail", "", "0.12", 12, -0.1, 1, np.nan, True, None, [0.1]])
def test_a_wrong_correlation_is_refused_with_the_choices(wrong):
    with pytest.raises(pn.InputError, match=r"0\.12 for 12%.*'corporate'"):
        check_correlation("pd", wrong)


def test_a_basel_class_is_for_defaults_only():
    with pytest.raises(pn.InputError, match="model of defaults"):
        check_correlation("lgd", "mortgage")
