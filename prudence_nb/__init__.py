"""Back-tests that show whether credit-risk estimates (PD, LGD, CCF, EAD) are prudent.

After Dirk Tasche, "Proving prediction prudence", Data Science in Finance and Economics 2(4),
2022. Start with `backtest`. The names in `__all__` are the public interface; the sub-packages
are generated from the notebooks and are private.
"""

from importlib.metadata import version as _version

from .core._errors import InputError
from .examples._stand_in import load_example

__version__ = _version("prudence_nb")

__all__ = [
    "InputError",
    "load_example",
]
