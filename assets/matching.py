"""Street riders' arrivals and matching friction."""

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.store.tables import demand as tables


@stage(
    group="estimates",
    reads=("estimation_sample", "inferred_supply"),
    settings=("matching", "estimation.seed", "estimation.bootstrap_draws"),
    writes=(tables.ALPHAS,),
    version=2,
)
def alphas(step: Step) -> Output:
    """Each region's matching friction, from how much street hails vary, with draws of it and of the arrival rates."""
    from flagfall.estimate.matching import frames, notes
    from flagfall.estimate.matching.draws import estimate_matching

    sample, thin = stored.sample(step), []
    if sample.on_duty is None:
        fits = estimate_matching(sample, step.settings, step.map)
    else:
        fits = stored.supply(step).map(lambda supply: supply.matching)
        thin = step.arrays("inferred_supply")["thin_regions"].tolist()
    remarks = [*notes.on_alphas(fits, thin)]
    return Output({tables.ALPHAS: frames.alphas(fits, sample)}, fits.to_arrays(), remarks)


@stage(group="estimates", reads=("estimation_sample", "alphas"), writes=(tables.LAMBDAS,), version=2)
def lambdas(step: Step) -> Output:
    """Street riders' arrival rates in each period and zone, served or not."""
    from flagfall.estimate.matching import frames, notes

    fits, sample = stored.matching(step), stored.sample(step)
    remarks = [*notes.on_lambdas(fits.estimate)] if sample.on_duty is None else []
    return Output({tables.LAMBDAS: frames.lambdas(fits, sample)}, notes=remarks)
