-- One day's `day_moves` between market zones.
SELECT date, period, o.market_zone AS origin, d.market_zone AS destination, sum(moves)::BIGINT AS moves
FROM day_moves
JOIN zone_merges o ON o.zone = day_moves.origin
JOIN zone_merges d ON d.zone = day_moves.destination
WHERE o.market_zone IS NOT NULL AND d.market_zone IS NOT NULL
GROUP BY ALL
ORDER BY ALL
