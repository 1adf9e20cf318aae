-- Destination shares of each market zone's requests over $days: from its bookings that name a destination, else from
-- its street trips, else all to the zone itself.
WITH counted AS (
    SELECT o.market_zone AS origin, d.market_zone AS destination, if(channel = 'booking', 1, 2) AS choice, count(*) AS n
    FROM jobs
    JOIN zone_merges o ON o.zone = jobs.origin
    JOIN zone_merges d ON d.zone = jobs.destination
    WHERE period IS NOT NULL AND NOT advance AND d.market_zone IS NOT NULL AND date IN (SELECT unnest($days::DATE[]))
    GROUP BY ALL
    UNION ALL
    SELECT zone, zone, 3, 1 FROM market_zones
)
SELECT origin, destination, n / sum(n) OVER (PARTITION BY origin, choice) AS share
FROM counted
QUALIFY choice = min(choice) OVER (PARTITION BY origin)
