-- The booking requests of $days by day, band and market zone, under the first rule that fits. `periods` holds the
-- periods that are outside outages, with their bands.
SELECT
    jobs.date, band, market_zone AS zone,
    CASE
        WHEN advance THEN 'advance'
        WHEN jobs.period IS NULL THEN 'outside_window'
        WHEN band IS NULL THEN 'outage'
        WHEN market_zone IS NULL THEN 'zone_left_out'
        WHEN status = 'completed' THEN 'served'
        WHEN status = 'unserved' OR (status = 'cancelled' AND $count_cancellations) THEN 'unserved'
        ELSE status
    END AS rule,
    count(*) AS bookings,
    coalesce(sum(fare::DECIMAL(18, 6)), 0)::DOUBLE AS fares
FROM jobs
LEFT JOIN periods ON periods.date = jobs.date AND periods.period = jobs.period
LEFT JOIN zone_merges ON zone_merges.zone = origin
WHERE channel = 'booking' AND list_contains($days, jobs.date)
GROUP BY ALL
ORDER BY ALL
