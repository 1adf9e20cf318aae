-- A day's spot requests in the work window, retries joined. A request without a position stands at its zone's centre;
-- one without a fare gets the mean of that day's trips between its zones, from its origin, or in the whole city.
WITH today AS (
    SELECT
        *,
        coalesce(
            fare,
            fsum(fare) OVER pair / count(fare) OVER pair,
            fsum(fare) OVER start / count(fare) OVER start,
            fsum(fare) OVER () / count(fare) OVER ()
        ) AS priced
    FROM (SELECT * REPLACE (CASE WHEN status = 'completed' THEN fare END AS fare) FROM jobs WHERE date = $day)
    WINDOW pair AS (PARTITION BY origin, destination), start AS (PARTITION BY origin)
)
SELECT
    today.asked_at,
    coalesce(today.origin_lon, zones.lon) AS lon,
    coalesce(today.origin_lat, zones.lat) AS lat,
    round(today.priced, 6) AS fare,
    today.status IN ('completed', 'no_show') AS served,
    today.origin_lon IS NULL AS at_centre,
    today.fare IS NULL AS fare_filled
FROM today
JOIN zones ON zones.zone = today.origin
WHERE today.channel = 'booking' AND NOT today.advance AND today.period IS NOT NULL AND today.priced IS NOT NULL
ORDER BY today.asked_at, today.job_no
