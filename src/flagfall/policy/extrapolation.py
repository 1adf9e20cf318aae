"""A warning for scenarios that extrapolate far from the market that the model was fitted to."""

from flagfall.policy.outcomes import FAR, Accounts

_MANY_RIDERS = 0.05
_FAR_ARRIVALS = 2.0


def far_from_data(today: Accounts, scenario: Accounts, subject: str = "This scenario") -> str:
    """The warning with its reasons, or an empty string."""

    def share(accounts: Accounts, part: str, of: Accounts) -> float:
        return float(accounts.totals[part].sum() / of.totals["riders"].sum())

    reasons = []
    fleet = float(scenario.outcome("hours_on_duty") / today.outcome("hours_on_duty"))
    if abs(fleet - 1) > FAR + 1e-9:
        reasons.append(f"hours on duty are {fleet:.2f} times today's")
    if (repriced := share(scenario, "repriced_riders", today)) > _MANY_RIDERS:
        reasons.append(f"fares change by more than {FAR:.0%} for {repriced:.0%} of riders")
    before, after = today.totals["riders"], scenario.totals["riders"]
    swung = (after > _FAR_ARRIVALS * before) | (before > _FAR_ARRIVALS * after)
    if (swing := float(max(before[swung].sum() / before.sum(), after[swung].sum() / after.sum()))) > _MANY_RIDERS:
        reasons.append(f"demand doubles or halves in zones and hours with {swing:.0%} of riders")
    stranded = share(scenario, "stranded_riders", scenario)
    if stranded > share(today, "stranded_riders", today) + _MANY_RIDERS:
        reasons.append(f"{stranded:.0%} of riders wait as long as the model allows, so waits are understated")
    return f"{subject} goes far outside the data: {'; '.join(reasons)}. Treat its results as rough." if reasons else ""
