"""Back-tests that show whether credit-risk estimates (PD, LGD, CCF, EAD) are prudent.

After Dirk Tasche, "Proving prediction prudence", Data Science in Finance and Economics 2(4),
2022. Start with `backtest`. The names in `__all__` are the public interface; the sub-packages
are generated from the notebooks and are private.
"""

from importlib.metadata import version as _version

from .core._errors import InputError
from .core._result import TestResult
from .examples._stand_in import load_example
from .extensions._fixed_portfolio import fixed_portfolio_test
from .extensions._grades import most_prudent_pds
from .extensions._guaranteed import guaranteed_test
from .extensions._margin import recalibrate
from .extensions._power import power
from .extensions._scale_tests import hosmer_lemeshow_test, normal_test, spiegelhalter_test
from .output._backtest import backtest
from .output._ecb import ecb_tables
from .output._ecb_result import EcbTables
from .output._result import BacktestResult
from .paper._tests import (
    basic_test,
    binomial_test,
    ccf_test,
    ead_test,
    jeffreys_test,
    lgd_test,
    pd_test,
    t_test,
)
from .reading._columns import read_table

__version__ = _version("prudence_nb")

__all__ = [
    "BacktestResult",
    "EcbTables",
    "InputError",
    "TestResult",
    "backtest",
    "basic_test",
    "binomial_test",
    "ccf_test",
    "ead_test",
    "ecb_tables",
    "fixed_portfolio_test",
    "guaranteed_test",
    "hosmer_lemeshow_test",
    "jeffreys_test",
    "lgd_test",
    "load_example",
    "most_prudent_pds",
    "normal_test",
    "pd_test",
    "power",
    "read_table",
    "recalibrate",
    "spiegelhalter_test",
    "t_test",
]
