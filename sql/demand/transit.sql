-- Public transport trips of a working day between market zones, all modes together.
SELECT transit.hour, origins.market_zone AS origin, destinations.market_zone AS destination,
    sum(transit.trips ORDER BY transit.trips) AS trips
FROM transit
JOIN zone_merges AS origins ON origins.zone = transit.origin
JOIN zone_merges AS destinations ON destinations.zone = transit.destination
WHERE origins.market_zone IS NOT NULL AND destinations.market_zone IS NOT NULL
GROUP BY ALL
ORDER BY ALL
