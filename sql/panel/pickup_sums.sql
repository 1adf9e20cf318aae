-- Totals over the served bookings of observed periods on $days, by hour and market zone. A booking is located if
-- its taxi's way to the rider was seen. Sums are decimal, so that the order of adding cannot change them.
WITH served AS (
    SELECT
        $period_hours[period] AS hour, market_zone AS zone, taxis_around,
        pickup_km IS NOT NULL AND line_km IS NOT NULL AS seen,
        pickup_min::DECIMAL(18, 6) AS minutes,
        pickup_km::DECIMAL(18, 6) AS road,
        line_km::DECIMAL(18, 6) AS line,
        nearest_line_km::DECIMAL(18, 6) AS nearest,
        (line_km * line_km)::DECIMAL(18, 6) AS line_squared,
        (line_km * pickup_min)::DECIMAL(18, 6) AS line_minutes
    FROM pickups
    JOIN zone_merges ON zone_merges.zone = origin
    ANTI JOIN outages ON outages.date = pickups.date AND period BETWEEN first_period AND last_period + 1
    WHERE served AND market_zone IS NOT NULL AND pickups.date IN (SELECT unnest($days::DATE[]))
)
SELECT
    hour::BIGINT AS hour, zone,
    count(*) AS bookings,
    sum(minutes)::DOUBLE AS all_minutes,
    count(*) FILTER (seen) AS located,
    sum(minutes) FILTER (seen)::DOUBLE AS minutes,
    sum(road) FILTER (seen)::DOUBLE AS road,
    sum(line) FILTER (seen)::DOUBLE AS line,
    sum(nearest) FILTER (seen)::DOUBLE AS nearest,
    sum(taxis_around) FILTER (seen)::DOUBLE AS around,
    sum(line_squared) FILTER (seen)::DOUBLE AS line_squared,
    sum(line_minutes) FILTER (seen)::DOUBLE AS line_minutes
FROM served
GROUP BY ALL
ORDER BY hour, zone
