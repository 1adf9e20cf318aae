-- The mean fare of served spot bookings by hour and zone pair, by pair, and by origin. Null stands for "any".
SELECT origin, destination, hour, round(sum(fare::DECIMAL(18, 6))::DOUBLE / count(*), 6) AS usual_fare
FROM jobs
WHERE $wanted AND channel = 'booking' AND status = 'completed' AND NOT advance
GROUP BY GROUPING SETS ((origin, destination, hour), (origin, destination), (origin))
