-- The traits of market zones. A merged zone has its members' stations, and their mean of the rest by pickups.
SELECT
    market_zone AS zone, trait,
    CASE
        WHEN trait = 'stations' THEN sum(value)
        ELSE sum(value * (trips_per_day + 1e-6) ORDER BY zone_traits.zone)
            / sum(trips_per_day + 1e-6 ORDER BY zone_traits.zone)
    END AS value
FROM zone_traits
JOIN zone_merges USING (zone)
WHERE market_zone IS NOT NULL
GROUP BY market_zone, trait
ORDER BY ALL
