-- Street trips and spot requests of $days by period and pair of market zones. Requests without a destination are
-- spread by `shares`. Sums are decimal, so that the order in which threads add cannot change their last digits.
WITH spot AS (
    SELECT
        date, period, o.market_zone AS origin, d.market_zone AS destination, channel = 'street' AS hailed, away,
        if(status = 'cancelled' AND $count_cancellations, 'unserved', status) AS outcome,
        fare::DECIMAL(18, 6) AS paid,
        distance_km::DECIMAL(18, 6) AS km,
        epoch_ms(end_at) - epoch_ms(start_at) AS riding_ms,
        epoch_ms(start_at) - epoch_ms(taken_at) AS pickup_ms
    FROM jobs
    JOIN zone_merges o ON o.zone = jobs.origin
    LEFT JOIN zone_merges d ON d.zone = jobs.destination
    WHERE date IN (SELECT unnest($days::DATE[])) AND period IS NOT NULL AND NOT advance
        AND o.market_zone IS NOT NULL AND (d.market_zone IS NOT NULL OR jobs.destination IS NULL)
),
pairs AS (
    SELECT
        date, period, origin, destination,
        count(*) FILTER (hailed) AS street_trips,
        count(*) FILTER (NOT hailed AND outcome = 'completed') AS served,
        count(*) FILTER (outcome = 'unserved') AS failed,
        count(*) FILTER (outcome = 'cancelled') AS cancelled,
        count(*) FILTER (outcome = 'no_show') AS no_show,
        sum(paid) FILTER (hailed)::DOUBLE AS street_fares,
        sum(paid) FILTER (NOT hailed)::DOUBLE AS booking_fares,
        sum(km)::DOUBLE AS km,
        sum(riding_ms) / 60000 AS riding_min,
        sum(pickup_ms) / 60000 AS pickup_min,
        sum(away) FILTER (hailed)::DOUBLE AS street_periods,
        sum(away) FILTER (NOT hailed)::DOUBLE AS booking_periods
    FROM spot
    GROUP BY ALL
),
spread AS (
    SELECT
        date, period, origin, shares.destination,
        failed * share AS failed, cancelled * share AS cancelled, no_show * share AS no_show
    FROM pairs
    JOIN shares USING (origin)
    WHERE pairs.destination IS NULL AND $spread
)
SELECT
    date, period, origin, destination,
    coalesce(street_trips, 0) AS street_trips,
    coalesce(served, 0) AS bookings_served,
    coalesce(named.failed, 0) + coalesce(spread.failed, 0) AS bookings_failed,
    coalesce(named.cancelled, 0) + coalesce(spread.cancelled, 0) AS bookings_cancelled,
    coalesce(named.no_show, 0) + coalesce(spread.no_show, 0) AS bookings_no_show,
    coalesce(street_fares, 0) AS street_fare_sum,
    coalesce(booking_fares, 0) AS booking_fare_sum,
    coalesce(km, 0) AS distance_km_sum,
    coalesce(riding_min, 0) AS duration_min_sum,
    coalesce(pickup_min, 0) AS pickup_min_sum,
    coalesce(street_periods, 0) AS street_periods_sum,
    coalesce(booking_periods, 0) AS booking_periods_sum
FROM (FROM pairs WHERE destination IS NOT NULL) AS named
FULL JOIN spread USING (date, period, origin, destination)
ORDER BY date, period, origin, destination
