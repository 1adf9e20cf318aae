-- The spells of $days from a taxi's drop-off to its next job, counted by the period in which it falls vacant, their
-- length in periods and their market zones. Only trips are read: nothing here rests on where a vacant taxi was.
WITH followed AS (
    SELECT
        date, taken_period + away AS period, destination AS dropped_in,
        lead(taken_period) OVER taxi AS next_period,
        lead(origin) OVER taxi AS hired_in,
        lead(advance) OVER taxi AS next_is_advance
    FROM jobs
    WHERE status = 'completed' AND coalesce(vehicle_id, driver_id) IS NOT NULL
        AND date = taken_date AND date IN (SELECT unnest($days::DATE[]))
    WINDOW taxi AS (
        PARTITION BY date, coalesce('vehicle ' || vehicle_id, 'driver ' || driver_id) ORDER BY taken_at, channel, job_no
    )
)
SELECT
    date, period, greatest(next_period - period, 0) AS length,
    o.market_zone AS origin, d.market_zone AS destination, count(*) AS spells
FROM followed
JOIN zone_merges o ON o.zone = dropped_in
JOIN zone_merges d ON d.zone = hired_in
WHERE period IS NOT NULL AND next_period IS NOT NULL AND NOT next_is_advance
    AND o.market_zone IS NOT NULL AND d.market_zone IS NOT NULL
GROUP BY ALL
ORDER BY ALL
