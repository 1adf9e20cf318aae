-- The median daily fleet size: the most taxis that send pings in one period, or else the taxis that make a job.
SELECT coalesce(
    (SELECT median(taxis) FROM (SELECT max(taxis) AS taxis FROM ping_counts GROUP BY date)),
    (SELECT median(taxis) FROM (SELECT count(DISTINCT vehicle_id) AS taxis FROM jobs GROUP BY date) WHERE taxis > 0)
)
