"""Every public function has an example, and every example prints what it says."""

import doctest
import inspect
import re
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


def test_a_function_says_what_it_returns_and_a_result_what_it_holds():
    result = pn.backtest(pn.load_example("pd"), "pd")
    methods = [m for n, m in inspect.getmembers(type(result), inspect.isfunction) if n[0] != "_"]
    for function in [*FUNCTIONS.values(), *methods]:
        returns_nothing = inspect.signature(function).return_annotation is None
        assert returns_nothing or "\nReturns\n" in inspect.getdoc(function), function.__name__
    others = pn.t_test([1, 3], [2, 2]), pn.spiegelhalter_test([1, 0], [0.2, 0.2])
    for held in (result, pn.ecb_tables(pn.load_example("pd"), "pd"), *others):
        listed = inspect.getdoc(held).partition("\nAttributes\n")[2].splitlines()
        attributes = [n for n in dir(held) if n[0] != "_" and not callable(getattr(held, n))]
        assert set(attributes) <= set(listed)


def test_the_record_holds_every_option():
    settings = pn.backtest(pn.load_example("pd"), "pd").record["settings"]
    assert ["data", *settings, "options"] == list(inspect.signature(pn.backtest).parameters)


def test_the_table_of_options_matches_the_signatures_and_the_docstrings():
    from prudence_nb.engine.api._options import option_table, options_of

    for function in (pn.backtest, pn.ecb_tables):
        table = option_table(options_of(function))
        _, *named, _ = inspect.signature(function).parameters
        assert set(named) <= set(table["option"]) == set(options_of(function))
        assert table["meaning"].str.fullmatch(r"[A-Z].+\.").all()
        headings = re.findall(r"(?m)^[\w*, ]+$", inspect.getdoc(function))
        assert set(named) <= set(", ".join(headings).split(", "))


def test_the_annotations_can_be_evaluated():
    """Tools that check or document arguments evaluate them, as `get_type_hints` does."""
    for function in filter(inspect.isfunction, (getattr(pn, name) for name in pn.__all__)):
        assert "return" in typing.get_type_hints(function)
