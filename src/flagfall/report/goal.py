"""The result of goal seeking, in words."""

from flagfall.inference.goal import Sought
from flagfall.report import words
from flagfall.report.outcomes import describe, outcome
from flagfall.study.sections.scenarios import Scenario


def goal_in_words(found: Sought, currency: str) -> str:
    about = outcome(found.outcome)
    today, target, best = (
        words.number(level * about.scale, words.decimals(level * about.scale, 4))
        for level in (found.today, found.target, found.best)
    )
    goal = f"{about.heading(currency)} from {today} to {target}"
    if found.value is None:
        return (
            f"No value of {found.lever} from {found.searched_low:g} to {found.searched_high:g} takes {goal}. "
            f"The closest is {best}, at {found.lever} = {found.closest:.3g}."
        )
    policy = describe(Scenario().model_copy(update={found.lever: round(found.value, 3)}), currency)
    text = f"{found.lever} = {found.value:.3f} takes {goal}: {policy}."
    if found.may_be_out_of_reach:
        end = f"{found.range_high:.2f} or less" if found.range_low is None else f"{found.range_low:.2f} or more"
        text += f" Its range is {end}, and the goal may be out of reach at any value."
    elif found.range_low is not None:
        text += f" Its range is {words.interval(found.range_low, found.range_high, 2)}."
    return text + " This rests on a number that the logs did not give." * found.assumed
