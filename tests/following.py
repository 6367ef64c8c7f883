"""Run a back-test, and follow its advice as a user would."""

import ast
import re

import prudence_nb as pn
from prudence_nb.engine.portfolio._loading import load_portfolio
from prudence_nb.engine.portfolio._meaning import Meaning

ADVICE = re.compile(r"(\b[a-z_]+=(?:'[^']*'|\[.*?\]|\{.*?\}|\w+)(?:, [a-z_]+=.*?)?) \(--")


def run(data, kind="pd", **options):
    return pn.backtest(data, kind, method="normal", **options)


def follow(data, kind="pd", know=None, **options):
    """Follow each fault and doubt to the end. Also returns what was said.

    `know` holds what only the user knows. Each answer is given once a message names its option.
    Any other message is followed by its first advice.
    """
    said, know = [], dict(know or {})
    for _ in range(6):
        try:
            messages = list((result := run(data, kind, **options)).doubts.values())
            assert (result.conclusion == "check input") == bool(messages)
        except pn.InputError as error:
            messages = str(error).splitlines()
        if not messages:
            return result, " ".join(said)
        said += messages
        for message in messages:
            if asked := [name for name in know if f"--{name.replace('_', '-')}" in message]:
                options |= {name: know.pop(name) for name in asked}
                continue
            if not (found := ADVICE.search(message)):
                continue
            keywords = ast.parse(f"f({found[1]})").body[0].value.keywords
            options |= {keyword.arg: ast.literal_eval(keyword.value) for keyword in keywords}
        assert "accept" not in options, said
    raise AssertionError(said)


def figures(result):
    """The number of loans, and the mean outcome and prediction."""
    return result.summary.loc[0, ["n", "observed_equal", "predicted_equal"]].tolist()


def told(result):
    return " ".join([*result.caveats, *result.record["input"]["notes"]])


def load(
    data, kind="pd", by=None, counts=None, weights=None, totals=None, missing="raise", **meaning
):
    roles = {"observed": "obs", "predicted": "pred", "counts": counts, "weights": weights}
    roles = {role: name for role, name in roles.items() if name}
    options = {"totals": totals, "dates": meaning.pop("dates", None)}
    return load_portfolio(data, kind, roles, Meaning(by=by, missing=missing, **meaning), options)
