"""``flagfall demo`` and ``flagfall synth``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flagfall.cli.app import Overrides, StudyFolder, app
from flagfall.errors import UsageError


class CitySize(StrEnum):
    small = "small"
    city = "city"


class SyntheticModel(StrEnum):
    market = "market"
    street_hail = "street-hail"
    hours = "hours"
    carpool = "carpool"


Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same city.")]


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where the study goes.")] = Path("demo"),
    overrides: Overrides = None,
) -> None:
    """Simulate a small city, estimate it from its raw files, and print the results beside the truth."""
    from flagfall import synth
    from flagfall.cli.display.running import bring_up_to_date, show_results
    from flagfall.cli.display.truth import show_recovery
    from flagfall.resources.study import Study
    from flagfall.study.file import FILE_NAME, parse_overrides

    if not all((folder / name).exists() for name in (FILE_NAME, synth.comparison.TRUTH_FILE)):
        _write(folder, CitySize.small, 0)
    study = Study.load(folder, parse_overrides(overrides or ()))
    run = bring_up_to_date(study)
    if "counterfactuals" in run.current:
        show_recovery(study)
    show_results(study, run)
    run.exit()


@app.command()
def synth(
    folder: StudyFolder,
    size: Annotated[
        CitySize, typer.Option(help="small: 16 zones, 1,500 taxis, 10 days. city: 49 zones, 10,000 taxis, 20 days.")
    ] = CitySize.small,
    seed: Seed = 0,
    model: Annotated[
        SyntheticModel,
        typer.Option(
            help="market: a city's taxis. street-hail: the same without bookings or GPS, with as many days "
            "again after a rise in fares. hours: 80 drivers who choose their hours under subsidies, for 12 weeks. "
            "carpool: 20 days of a carpool platform's logs."
        ),
    ] = SyntheticModel.market,
    world: Annotated[
        str | None,
        typer.Option(
            help=(
                "Write an agent-based city instead, which shares no equation with the model: calm, busy, fallback, "
                "assigned, platform, river, rings or night. --seed is added to that city's own seed."
            )
        ),
    ] = None,
    change: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="With --world: ten more days under auto_accept, fleet_up_10 or fare_up_10, for `flagfall backtest`.",
        ),
    ] = None,
) -> None:
    """Write a study of a synthetic city or operator: its raw files, and the truth beside them."""
    if world is not None:
        if (size, model) != (CitySize.small, SyntheticModel.market):
            raise UsageError("--world has one size and one model. Leave out --size and --model.")
        from flagfall.worlds import named, write_world

        truth = write_world(folder, named(world, seed), 20 if change else 10, change=change)
        command = f"backtest {folder} --at {truth['changed_on']}, with the levers" if change else f"run {folder}"
        print(f"Wrote a synthetic study in {folder}. Next: flagfall {command}")
        return
    if change:
        raise UsageError("--change is for a street-level city. Add --world calm.")
    if model not in (SyntheticModel.market, SyntheticModel.street_hail):
        if size is not CitySize.small:
            raise UsageError(f"--size is for the market and street-hail models. --model {model} has one size.")
        _write_companion(folder, model, seed)
        print(f"Wrote a synthetic study in {folder}. Next: flagfall run {folder} --select {model}")
        return
    _write(folder, size, seed, street_hail=model is SyntheticModel.street_hail)
    print(f"Wrote a synthetic study in {folder}. Next: flagfall run {folder}")


def _write_companion(folder: Path, model: SyntheticModel, seed: int) -> None:
    if model is SyntheticModel.hours:
        from flagfall.hours.synthetic import write_operator

        write_operator(folder, seed=seed)
    else:
        from flagfall.carpool.synthetic import write_platform

        write_platform(folder, seed=seed)


def _write(folder: Path, size: CitySize, seed: int, street_hail: bool = False) -> None:
    import time

    from flagfall.cli.display.console import ConsoleObserver, say
    from flagfall.synth import write_study
    from flagfall.synth.street_hail import write_street_hail_study

    say(f"Simulating the taxis of a synthetic city in {folder}", stderr=True)
    observer, started, days = ConsoleObserver(), time.perf_counter(), []

    def progress(done: int, total: int) -> None:
        days.append(done)
        observer.progress("raw files", f"day {done}/{total}")

    try:
        (write_street_hail_study if street_hail else write_study)(folder, size.value, seed, progress)
    finally:
        observer.close()
    observer.finished("raw files", len(days), 0, time.perf_counter() - started)
