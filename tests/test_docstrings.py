"""Every public function has an example, and every example prints what it says."""

import doctest
import inspect
import typing

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn

FUNCTIONS = {n: f for n in pn.__all__ if inspect.isfunction(f := getattr(pn, n))}
MEMBERS = {
    f"{result.__name__}.{name}": member
    for result in (pn.BacktestResult, pn.EcbTables, pn.TestResult)
    for name, member in [("", result), *inspect.getmembers(result)]
    if not name.startswith("_") and ">>>" in (member.__doc__ or "")
}


@pytest.mark.parametrize("name", FUNCTIONS | MEMBERS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc((FUNCTIONS | MEMBERS)[name]), {"pn": pn, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.DocTestRunner(optionflags=options).run(example)
    assert tried and not failed


def test_the_annotations_can_be_evaluated():
    """Tools that check or document arguments evaluate them, as `get_type_hints` does."""
    for function in filter(inspect.isfunction, (getattr(pn, name) for name in pn.__all__)):
        assert "return" in typing.get_type_hints(function)
