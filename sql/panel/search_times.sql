-- A histogram of the vacant time before street hails in observed periods of $days, by hour and market zone.
SELECT
    hour, market_zone AS zone, round(search_min, 1) AS value, count(*) AS n,
    sum(search_min::DECIMAL(18, 6))::DOUBLE AS total
FROM jobs
JOIN zone_merges ON zone_merges.zone = origin
ANTI JOIN outages ON outages.date = jobs.date AND period BETWEEN first_period AND last_period + 1
WHERE channel = 'street' AND period IS NOT NULL AND search_min IS NOT NULL AND market_zone IS NOT NULL
    AND jobs.date IN (SELECT unnest($days::DATE[]))
GROUP BY ALL
