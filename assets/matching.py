"""Assets for the matching function and street riders' arrival rates."""

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.assets.supply import pipeline_of
from flagfall.store.tables import demand as tables


@stage(
    group="estimates",
    reads=("estimation_sample", "inferred_supply", "street_curve", "dispatch_rule"),
    settings=("model", "matching", "drivers.dispatch_efficiency", "estimation.seed", "estimation.bootstrap_draws"),
    writes=(tables.ALPHAS,),
    version=2,
)
def alphas(step: Step) -> Output:
    """The matching function and arrival rates, with bootstrap draws. The table holds the urn-ball's α by region."""
    found = stored.pipeline(step).matching(stored.rules(step))
    return Output(found.tables, found.values.to_arrays(), found.notes)


@stage(group="estimates", reads=("estimation_sample", "alphas"), writes=(tables.LAMBDAS,), version=2)
def lambdas(step: Step) -> Output:
    """Street riders' arrival rates in each period and zone, served or not."""
    return Output(*pipeline_of(step).arrivals(stored.matching(step)))
