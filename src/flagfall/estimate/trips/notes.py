"""Notes for the report on inferred supply."""

from collections.abc import Iterator

import polars as pl

from flagfall.estimate.notes import on_fixed
from flagfall.estimate.sample import Sample
from flagfall.estimate.trips.supply import SupplyFit
from flagfall.notes import Note

MOST_CAPPED = 0.05


def on_supply(found: SupplyFit, sample: Sample, limited: pl.DataFrame) -> Iterator[Note]:
    yield Note(
        "assumed", "Vacant taxis are inferred from trips and supply.fleet, not counted. Drivers' costs are assumed."
    )
    if sample.has_bookings:
        yield Note(
            "warning",
            "Without GPS, which bookings drivers take follows from the values under [drivers] alone. Read changes of "
            "dispatch or booking fee as assumed.",
        )
    yield from on_fixed(found.fixed, found.supplies.estimate.search)
    for name in found.moments.at_bound:
        value = getattr(found.supplies.estimate.search, name)
        if name == "rank_stay_share" and value > found.moments.space.held.rank_stay_share / 2:
            yield Note(
                "assumed",
                f"The trips point to longer lines at ranks than drivers.rank_stay_share ({value:.3g}) allows. The rest "
                "of the wait is taken to be time off duty. Raise it if supply.fleet counts taxis parked in line.",
            )
        else:
            yield Note("info", f"{name} stopped at the edge of its range ({value:.3g}), so its interval is only rough.")
    if share := found.inversion.capped_share:
        text = (
            f"{share:.1%} of street hails fall in zones and periods that too few taxis reach, or at a full rank. "
            "Riders' arrivals there are a lower bound."
        )
        yield (
            Note("warning", f"{text} supply.fleet is probably too small.")
            if share > MOST_CAPPED
            else Note("assumed", text)
        )
    if thin := limited.filter("thin")["subject"].to_list():
        subjects = "; ".join(subject[0].lower() + subject[1:] for subject in thin)
        yield Note("warning", f"The sample is too thin to support: {subjects}.")
