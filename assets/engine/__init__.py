"""The engine that turns the declared stages into Dagster assets, and recomputes only the stale ones."""
