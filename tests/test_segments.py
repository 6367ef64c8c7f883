"""What saves time and memory in judging changes no result."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn


def loans(kind, n):
    rng = np.random.default_rng(1)
    predicted = rng.choice([0.1, 0.23, 0.4], n)
    truth = 0.7 * predicted
    observed = {
        "pd": 1.0 * (rng.random(n) < truth),
        "lgd": rng.beta(truth, 1 - truth),
        "ccf": truth + 0.3 * rng.standard_t(5, n),
        "ead": truth * rng.gamma(4, 1 / 4, n),
    }[kind]
    return pd.DataFrame({"obs": observed, "pred": predicted, "w": rng.lognormal(0, 1, n)})


@pytest.mark.parametrize("method", ["bootstrap", "saddlepoint"])
@pytest.mark.parametrize("kind", ["pd", "lgd", "ead"])
def test_a_segment_has_all_the_p_values_that_it_has_alone(kind, method):
    table, options = loans(kind, 200).assign(pool=["A", "B"] * 100), {"method": method}
    result = pickle.loads(pickle.dumps(pn.backtest(table, kind, weights="w", by="pool", **options)))
    alone = pn.backtest(table, kind, weights="w", where={"pool": "B"}, **options)
    among = result.pvalues.query("segment == 'B'").reset_index(drop=True)
    pd.testing.assert_frame_equal(among, alone.pvalues.assign(segment="B"))


@pytest.mark.parametrize("holm", [False, True])
def test_a_challenge_judges_a_segment_as_the_changed_table_would(holm):
    """With its gains at 0, pool 0 is proved at 5%, but not as one of ten."""
    table = pd.DataFrame({"obs": np.tile([-0.3, 0.2, 0.7], 1000), "pool": np.arange(3000) // 300})
    table["pred"] = np.where(table["pool"] == 0, 0.345, 0.1)
    options = {"by": "pool", "holm": holm, "method": "saddlepoint"}
    clipped = pn.backtest(table, "lgd", clip=(0, None), **options).verdicts["conclusion"]
    assert ("prudent" in set(clipped)) is not holm
    assert ("negatives" in pn.backtest(table, "lgd", **options).doubts) is holm


def test_a_proof_that_is_judged_twice_needs_at_most_six_times_the_input():
    table = loans("ccf", 300_000).assign(pred=0.4)
    tracemalloc.start()
    result = pn.backtest(table, "ccf", weights="w")
    str(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.conclusion == "prudent"
    assert peak <= 6 * table.memory_usage().sum()
