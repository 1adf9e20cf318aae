-- The totals in the work window of each of $days. Hours on duty are those of taxis with GPS, scaled up to the fleet.
WITH spot AS (
    SELECT
        date,
        count(*) FILTER (status = 'completed') AS trips,
        count(*) FILTER (status = 'completed' AND channel = 'street') AS street_trips,
        count(*) FILTER (status = 'completed' AND channel = 'booking') AS booked_trips,
        count(*) FILTER (status = 'unserved' OR (status = 'cancelled' AND $count_cancellations)) AS failed,
        sum(fare::DECIMAL(18, 6))::DOUBLE AS fares,
        sum(epoch_ms(end_at) - epoch_ms(start_at)) / 3600000 AS occupied_hours,
        sum(epoch_ms(start_at) - epoch_ms(taken_at)) / 60000 AS pickup_min
    FROM jobs
    WHERE period IS NOT NULL AND NOT advance AND date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
),
duty AS (
    SELECT date, sum((entries - exits) * ($periods - period + 1)) * $period_minutes / 60 AS hours
    FROM availability
    WHERE date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
)
SELECT spot.*, hours / greatest(coalesce(coverage, 1), 0.01) AS hours_on_duty
FROM spot
JOIN days USING (date)
LEFT JOIN duty USING (date)
ORDER BY date
