-- Histograms of the trips in the work windows of $days, by channel and in all.
WITH measured AS (
    SELECT channel, fare, distance_km, (epoch_ms(end_at) - epoch_ms(start_at)) / 60000 AS duration_min, search_min
    FROM trips
    WHERE period IS NOT NULL AND date IN (SELECT unnest($days::DATE[]))
)
SELECT
    'trips' AS subject, coalesce(channel, 'all') AS segment, variable, value, count(*) AS n,
    sum(x::DECIMAL(18, 6))::DOUBLE AS total
FROM (SELECT *, round(x, 2) AS value FROM measured UNPIVOT (x FOR variable IN (fare, distance_km, duration_min, search_min)))
GROUP BY variable, value, ROLLUP (channel)
