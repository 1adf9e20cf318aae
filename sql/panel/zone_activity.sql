-- Each zone with its pickups a day in the windows of $days, and whether a job or a taxi was there on any day.
WITH pickups AS (
    SELECT origin AS zone, count(*) AS trips, count(*) FILTER (channel = 'street') AS hails
    FROM jobs
    WHERE period IS NOT NULL AND status = 'completed' AND NOT advance AND date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
),
visited AS (
    SELECT origin AS zone FROM jobs WHERE period IS NOT NULL
    UNION
    SELECT destination FROM jobs WHERE period IS NOT NULL
    UNION
    SELECT zone FROM availability WHERE taxis > 0
)
SELECT
    zone, region, is_queue, lon, lat, area_km2,
    coalesce(trips, 0) / len($days) AS trips_per_day,
    coalesce(hails, 0) / len($days) AS hails_per_day,
    EXISTS (SELECT 1 FROM visited WHERE visited.zone = zones.zone) AS visited
FROM zones
LEFT JOIN pickups USING (zone)
ORDER BY zone
