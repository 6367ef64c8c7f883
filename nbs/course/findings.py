"""Model findings for the extracts of the course. Reading on spoils the final case."""

import math
import re
import textwrap
from functools import cache

import cases

import prudence_nb as pn

ANSWERS = {
    "A": "are shown to be prudent in the long run",
    "B": "are shown to be prudent on average in the long run, but too low in {weak}",
    "C": "are found to be too low, with the conclusion '{conclusion}'",
    "D": "cannot be shown to be prudent in the long run",
}
REASONS = {
    "A": ("Every witness finds prudence.", "Keep the estimates, and test again next year."),
    "B": (
        "Pooled, the years look prudent, but they may all have been good ones.",
        "Do not lower the estimates. Add a margin of conservatism, or find more years.",
    ),
    "C": (
        "They are shown to be prudent under the conditions of the one year that the data cover.",
        "Ask for at least five years of defaults, with a downturn if possible.",
    ),
    "D": (
        "The result by exposure rests on the outcome of one loan.",
        "Review the estimates for very large loans one by one.",
    ),
    "E": (
        "There are too few defaults to show it, with Basel's correlation for corporates.",
        "Do not lower the estimates. Compare them with external data.",
    ),
    "F": (
        "The shortfall is by exposure, so it lies in the large loans.",
        "Revise the model's treatment of large loans, and test it on new defaults.",
    ),
    "G": (
        "The margins of the other grades hide that shortfall.",
        "Recalibrate that grade, and test it on new defaults.",
    ),
    "H": (
        "They look prudent only if outcomes that are not finished are taken as final.",
        "Do not lower the estimates. Add a margin of conservatism, and test the young rows when "
        "they have had their time.",
    ),
}


@cache
def model_finding(seed: cases.Seed) -> str:
    """A finding for the case of this seed, in the four parts that lesson 10 teaches."""
    case = cases.draw(seed)
    story, loans = case.story, case.loans
    result = pn.backtest(cases.write(seed), **cases.settings(seed))
    # The result's own sentence, so that the learner finds the same figures to the last digit.
    means = " ".join(re.findall(r"(?s)\nMeans (.*?predicted\.)", str(result))[0].split())
    years = "-".join(map(str, sorted({loans["year"].min(), loans["year"].max()})))
    if story.kind == "pd":
        data = (
            f"{len(loans):,} performing customers in the January cohorts of {years}, with "
            f"{loans['realised'].sum()} defaults. We left out the July snapshots, those who "
            f"were in default already, and the cohort of {cases.LAST_DAY['pd'].year}, which has "
            "not had its year"
        )
        limits = "The test does not cover a change in the portfolio or in lending standards."
    else:
        data = (
            f"all {len(loans)} defaults of {years}, the open workouts at their loss to date. We "
            f"counted each facility once, and left out {len(cases.facilities(case)) - len(loans)} "
            f"facilities that were less than {cases.WORKOUT_YEARS} years old"
        )
        limits = f"The defaults of the last {cases.WORKOUT_YEARS} years cannot be tested yet."
    if result.conclusion == "prudent":
        persistence = result.long_run["persistence"][0]
        limits += f" The proof allows for runs of good years up to a persistence of {persistence}."
    if result.conclusion == "prudent" and story.kind == "lgd":
        factor = math.floor(10 * result.robustness()["largest_factor"][0]) / 10
        limits += f" It fails if the ten largest loans are underestimated by over {factor} times."
    weak = ", ".join(f"grade {name}" for name in cases.weak_segments(result))
    answer = ANSWERS[story.finding].format(weak=weak, conclusion=result.conclusion)
    reason, action = REASONS[story.reason]
    parts = [
        f"Data. We tested {data}. The sample agrees with the ledger.",
        f"Result. {means} At the 5% level, the {story.kind.upper()} estimates {answer}. {reason}",
        f"Limits. {limits}",
        f"Action. {action}",
    ]
    return "\n\n".join(textwrap.fill(part, cases.WIDTH) for part in parts)
