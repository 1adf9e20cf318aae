-- The spot requests of $days that were served or failed, in observed periods, with what GPS shows around each.
SELECT
    pickups.period, market_zone AS zone, pickups.served, driver_lon, driver_lat,
    taxis_around::DOUBLE AS around, pickup_min, failed_after_min,
    coalesce(nearest_then_km, nearest_line_km) AS nearest_km, coalesce(line_then_km, line_km) AS line_km
FROM pickups
JOIN jobs ON jobs.date = pickups.date AND channel = 'booking' AND jobs.job_no = pickups.job_no
JOIN zone_merges ON zone_merges.zone = pickups.origin
ANTI JOIN outages ON outages.date = pickups.date AND pickups.period BETWEEN first_period AND last_period + 1
WHERE pickups.date IN (SELECT unnest($days::DATE[])) AND market_zone IS NOT NULL
    AND (status IN ('completed', 'unserved') OR status = 'cancelled' AND $count_cancellations)
ORDER BY pickups.date, pickups.job_no
