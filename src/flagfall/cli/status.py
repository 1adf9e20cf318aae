"""``flagfall status``."""

from collections import defaultdict

import typer

from flagfall.cli.app import StudyFolder, app


@app.command()
def status(folder: StudyFolder) -> None:
    """Say what is stale, missing or failing, and why. Exits with 1 on a failure or an overdue feed."""
    from flagfall.assets.engine import graph, health
    from flagfall.assets.engine.freshness import Snapshot
    from flagfall.cli.display.console import say, table
    from flagfall.resources.study import Study

    study = Study.load(folder)
    snapshot = Snapshot(study)
    asked = {asset for asset, _ in [*snapshot.records, *snapshot.failures]} & set(graph.stages())
    stages = graph.select([*(stage.name for stage in graph.select((), study.settings)), *asked], study.settings)
    plan = snapshot.plan(stages)
    rows = []
    for stage in stages:
        days = defaultdict(list)
        for day in snapshot.partitions(stage):
            standing = plan[stage.name, day]
            days[standing.state, "see below" if standing.state == "failed" else standing.reason].append(day)
        for (state, reason), dates in (days or {("missing", "no days are known yet"): []}).items():
            rows.append([stage.name, state, health.abridged(dates) if stage.daily else "", reason])
    table(f"Study {study.folder}", ["Asset", "State", "Days", "Why"], rows, left=4)
    say()
    if vanished := study.warehouse.read("raw_files").filter(state="vanished").height:
        say(f"{vanished} raw files have vanished. Their days are kept until `flagfall withdraw` removes them.")
    problems = health.problems(study)
    for problem in health.grouped(problems):
        say(f"Failing: {problem}", style="red")
    if any(standing.due for standing in plan.values()):
        say("Some assets are out of date. `flagfall run` redoes them.")
    elif not problems:
        say("Everything is up to date.")
    raise typer.Exit(1 if problems else 0)
