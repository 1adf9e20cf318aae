"""The sensors that tell an operator what is wrong: in the UI's checks, and through the alert command."""

from pathlib import Path

import dagster as dg

from flagfall.assets.engine import arrivals, health, health_checks, history
from flagfall.assets.engine.automation import is_working
from flagfall.assets.engine.dagster_assets import RECORDED
from flagfall.assets.engine.freshness import Snapshot
from flagfall.errors import FlagfallError
from flagfall.resources import alerts
from flagfall.resources.study import Study
from flagfall.study.settings import Settings


def health_sensor(folder: Path, settings: Settings, load_faults: str) -> dg.SensorDefinition:
    @dg.sensor(
        name="health",
        description="Keeps the checks on failed files and days, overdue feeds and stale results current, and alerts.",
        minimum_interval_seconds=settings.arrivals.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        try:
            snapshot = Snapshot(study := Study.load(folder))
            account = health.assess(snapshot)
            arrivals.unsettled(study)  # fails if the raw folder cannot be listed, which stops the other sensor
        except FlagfallError as error:
            alerts.send_fault(folder, str(error))
            health_checks.publish(context.instance, health_checks.unreadable(str(error)))
            return dg.SkipReason(str(error))
        history.close_killed_runs(context.instance, study)
        alerts.send_new(study, [*map(str, account.problems), *load_faults.splitlines()])
        if not is_working(context.instance, study):
            health_checks.publish(context.instance, health_checks.verdicts(snapshot, account, load_faults))
        return dg.SkipReason(" ".join([*account.warnings(), load_faults]).strip() or "Everything is up to date.")

    return sensor


def failure_sensor(folder: Path, settings: Settings) -> dg.SensorDefinition:
    @dg.run_failure_sensor(
        name="failed_runs",
        description="Alerts on a run that crashed or was killed, which cannot do so itself.",
        minimum_interval_seconds=settings.arrivals.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(context: dg.RunFailureSensorContext) -> None:
        failures = [event.step_failure_data for event in context.get_step_failure_events()]
        causes = [] if failures else [_why_it_ended(context)]
        for failure in failures:
            if failure.user_failure_data and RECORDED not in failure.user_failure_data.metadata:
                causes.append(failure.user_failure_data.description or "")
            elif not failure.user_failure_data and failure.error:
                causes.append((failure.error.cause or failure.error).message.strip())
        if causes:
            run = context.dagster_run
            alerts.send(folder, f"A run stopped ({run.job_name}, {run.run_id[:8]}): {' '.join(dict.fromkeys(causes))}")

    return sensor


def _why_it_ended(context: dg.RunFailureSensorContext) -> str:
    """The cause of a run's failure. For a killed process, Dagster gives it in the event before the failure."""
    kinds = {dg.DagsterEventType.ENGINE_EVENT, dg.DagsterEventType.RUN_FAILURE}
    entries = context.instance.all_logs(context.dagster_run.run_id, of_type=kinds)
    said = [entry.dagster_event.message or "" for entry in entries if entry.dagster_event]
    killed = [text.splitlines()[0] for text in said if "terminated" in text or "unexpectedly" in text]
    return killed[-1] if killed else context.failure_event.message or "Its log in the UI says why."
