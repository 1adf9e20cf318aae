-- For each day, a hash of the shifts that may hold its trips. A shift counts from its date to the day after its end.
SELECT day AS date, bit_xor(hash(shift_id, start_at, driver_id, vehicle_id)) AS digest
FROM (SELECT *, unnest(generate_series(date, end_at::DATE + 1, INTERVAL 1 DAY))::DATE AS day FROM shifts)
GROUP BY ALL
