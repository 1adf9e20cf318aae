-- The panel of $days. Without GPS there is no availability, so trips are counted from the jobs and the rest is null.
-- A move into a zone that is left out becomes an exit where it began, and a move out of one an entry.
WITH merged AS (
    SELECT
        date, period, market_zone AS zone, sum(taxis) AS taxis, sum(street_trips) AS street_trips,
        sum(booked_trips) AS booked_trips, sum(moves_out) AS moves_out, sum(moves_in) AS moves_in,
        sum(job_ends) AS job_ends, sum(entries) AS entries, sum(exits) AS exits
    FROM availability
    JOIN zone_merges USING (zone)
    WHERE date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
),
crossing AS (
    SELECT
        date, period + 1 AS period,
        coalesce(o.market_zone, d.market_zone) AS zone,
        sum(moves) FILTER (d.market_zone IS NULL) AS went,
        sum(moves) FILTER (o.market_zone IS NULL) AS came
    FROM moves AS moved
    JOIN zone_merges o ON o.zone = origin
    JOIN zone_merges d ON d.zone = destination
    WHERE date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
),
spot AS (
    SELECT date, channel, status, period, taken_period, market_zone AS zone
    FROM jobs
    JOIN zone_merges ON zone = origin
    WHERE date IN (SELECT unnest($days::DATE[])) AND NOT advance
),
logged AS (
    SELECT
        date, taken_period AS period, zone,
        count(*) FILTER (channel = 'street') AS street_trips,
        count(*) FILTER (channel = 'booking') AS booked_trips
    FROM spot
    GROUP BY ALL
),
failed AS (
    SELECT date, period, zone, count(*) AS failed_bookings
    FROM spot
    WHERE status = 'unserved' OR (status = 'cancelled' AND $count_cancellations)
    GROUP BY ALL
),
periods AS (
    SELECT
        date, period, coverage,
        NOT EXISTS (
            SELECT 1 FROM outages WHERE outages.date = days.date AND period BETWEEN first_period AND last_period + 1
        ) AS observed
    FROM days
    CROSS JOIN generate_series(1, $periods) AS numbers (period)
    WHERE date IN (SELECT unnest($days::DATE[]))
)
SELECT
    date, period, zone,
    taxis::BIGINT AS taxis,
    coalesce(merged.street_trips, logged.street_trips, 0)::BIGINT AS street_trips,
    coalesce(merged.booked_trips, logged.booked_trips, 0)::BIGINT AS booked_trips,
    moves_out::BIGINT AS moves_out,
    (moves_in + coalesce(went, 0) - coalesce(came, 0))::BIGINT AS moves_in,
    job_ends::BIGINT AS job_ends,
    (entries + coalesce(came, 0))::BIGINT AS entries,
    (exits + coalesce(went, 0))::BIGINT AS exits,
    coalesce(failed_bookings, 0) AS failed_bookings,
    observed, coverage
FROM periods
CROSS JOIN (SELECT zone FROM market_zones)
LEFT JOIN merged USING (date, period, zone)
LEFT JOIN crossing USING (date, period, zone)
LEFT JOIN logged USING (date, period, zone)
LEFT JOIN failed USING (date, period, zone)
ORDER BY date, period, zone
