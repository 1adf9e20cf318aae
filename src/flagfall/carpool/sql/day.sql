-- The day to replay: the one asked for, or else the last usable working day. It needs bookings and GPS.
SELECT date, coverage
FROM days
WHERE bookings > 0 AND pings > 0 AND usable AND coalesce(date = $day::DATE, working)
ORDER BY date DESC
LIMIT 1
