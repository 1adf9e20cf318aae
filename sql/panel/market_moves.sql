-- The moves of $days between market zones.
SELECT date, period, o.market_zone AS origin, d.market_zone AS destination, sum(moves)::BIGINT AS moves
FROM moves AS moved
JOIN zone_merges o ON o.zone = origin
JOIN zone_merges d ON d.zone = destination
WHERE date IN (SELECT unnest($days::DATE[])) AND o.market_zone IS NOT NULL AND d.market_zone IS NOT NULL
GROUP BY ALL
ORDER BY ALL
