"""Model findings for the extracts of the course. Reading on spoils the final case."""

import math
import textwrap
from functools import cache

import cases

ANSWERS = {
    "A": "are shown to be prudent in the long run",
    "B": "are shown to be prudent on average in the long run, but too low in {weak}",
    "C": "are found to be too low, with the conclusion '{conclusion}'",
    "D": "cannot be shown to be prudent in the long run",
}
REASONS = {
    "A": ("All three tests find prudence.", "Keep the estimates, and test again next year."),
    "B": (
        "These years show prudence, but they may all have been good ones.",
        "Keep the estimates for now. Agree on an indicator of the economy, and test again with it.",
    ),
    "C": (
        "They are shown to be prudent under the conditions of the one year that the data cover.",
        "Keep the estimates for now, and ask for at least seven years of defaults.",
    ),
    "D": (
        "The result by exposure rests on the outcome of one loan.",
        "Review the estimates for very large loans one by one.",
    ),
    "E": (
        "There are too few defaults to show it, with Basel's correlation for corporates.",
        "Keep the estimates for now. Compare them with external data.",
    ),
    "F": (
        "The shortfall is by exposure, so it lies in the large loans.",
        "Revise the model's treatment of large loans, and test it on new defaults.",
    ),
    "G": (
        "The margins of the other grades hide that shortfall.",
        "Review that grade's calibration, and test any change on new defaults.",
    ),
    "H": (
        "They look prudent only if outcomes that are not finished are taken as final.",
        "Review the margin of conservatism, and test the young rows when they have had their time.",
    ),
}


@cache
def model_finding(seed: cases.Seed) -> str:
    """A finding for the case of this seed, in the four parts that lesson 10 teaches."""
    case = cases.draw(seed)
    story, loans, result = case.story, case.loans, case.result
    means = (
        "The mean outcome is {observed_equal:.1%} by count and {observed_weighted:.1%} by "
        "exposure, against estimates of {predicted_equal:.1%} and {predicted_weighted:.1%}."
    ).format(**result.summary.iloc[0])
    years = "-".join(map(str, sorted({loans["year"].min(), loans["year"].max()})))
    if story.kind == "pd":
        data = (
            f"{len(loans):,} performing customers in the January cohorts of {years}, with "
            f"{loans['realised'].sum()} defaults. We left out the cohort of {cases.LAST_YEAR + 1}, "
            "which has not had its year"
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
        limits += " The proof fails if good years come in longer runs than the test allows for."
    if case.name == "an indicator":
        limits += f" Its scope is the {result.scope}."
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


def reveal(seed: cases.Seed) -> None:
    """Print the key to a case, its model finding and its truth."""
    story = cases.draw(seed).story
    key = f"Reply {story.finding}, reason {story.reason}."
    print(key, model_finding(seed), f"The truth: {story.truth}", sep="\n\n")
