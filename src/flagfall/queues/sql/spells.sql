-- Free spells that end in the `periods` given, by day, band and market zones. Decimals add up alike in any order.
SELECT
    date, band, taxis.market_zone AS taxi_zone, ending, riders.market_zone AS rider_zone,
    sum(spells)::BIGINT AS spells,
    sum(taxi_min::DECIMAL(18, 6))::DOUBLE AS taxi_min,
    sum(rider_min::DECIMAL(18, 6))::DOUBLE AS rider_min,
    sum(job_min::DECIMAL(18, 6))::DOUBLE AS job_min,
    sum(fares::DECIMAL(18, 6))::DOUBLE AS fares
FROM queues_spells
JOIN periods USING (date, period)
JOIN zone_merges AS taxis ON taxis.zone = queues_spells.taxi_zone
LEFT JOIN zone_merges AS riders ON riders.zone = queues_spells.rider_zone
WHERE taxis.market_zone IS NOT NULL AND (ending <> 'booking' OR riders.market_zone IS NOT NULL)
GROUP BY ALL
ORDER BY ALL
