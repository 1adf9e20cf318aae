-- The people behind each group of the summary. Where a trip names neither driver nor vehicle, it counts as one.
WITH driven AS (
    SELECT channel, coalesce(driver_id, vehicle_id) AS person
    FROM trips
    WHERE period IS NOT NULL AND date IN (SELECT unnest($days::DATE[]))
)
SELECT
    'trips' AS subject, if(channel IS NULL, 'all', 'channel') AS family, coalesce(channel, 'all') AS segment,
    count(DISTINCT person) + count(*) FILTER (person IS NULL) AS people
FROM driven
GROUP BY ROLLUP (channel)
UNION ALL
SELECT 'shifts', 'all', 'all', count(DISTINCT coalesce(driver_id, vehicle_id))
FROM shifts
WHERE date IN (SELECT unnest($days::DATE[]))
UNION ALL
SELECT 'drivers', family, segment, count(*) FROM segments GROUP BY ALL
