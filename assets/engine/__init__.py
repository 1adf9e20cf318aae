"""What turns the declared stages into a Dagster graph that redoes only what is stale."""
