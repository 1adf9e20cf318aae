-- How far from the rider, in a straight line, the taxis that came on one day were.
SELECT round(avg(line_km), 6) AS line_km
FROM pickups
WHERE date = $day AND served
