"""A simulation of individual drivers under the estimated equilibrium."""

from flagfall.assets import stored
from flagfall.assets.stage import Output, Step, stage
from flagfall.notes import Note
from flagfall.store.tables.simulation import SHIFT_HISTOGRAMS, SHIFT_SIMULATION

FEWEST_SHIFTS = 50
"""With fewer, the distributions say little and could show single drivers."""


@stage(
    group="estimates",
    reads=("trips", "estimation_sample", "equilibrium"),
    settings=("estimation.seed",),
    writes=(SHIFT_SIMULATION, SHIFT_HISTOGRAMS),
)
def shift_simulation(step: Step) -> Output:
    """Trips, earnings and vacant time per shift when simulated drivers work the observed shifts, beside the data's."""
    from flagfall.estimate.shift_fit import fit_shifts

    observed = step.sql("simulation/window_shifts")
    if len(observed) < FEWEST_SHIFTS:
        text = f"Shifts were not simulated: that needs {FEWEST_SHIFTS} with a named driver or vehicle in the sample."
        return Output(notes=[Note("left_out", text)])
    fit = fit_shifts(observed, *stored.equilibrium(step), step.settings.estimation.seed)
    return Output({SHIFT_SIMULATION: fit.summary, SHIFT_HISTOGRAMS: fit.histograms})
