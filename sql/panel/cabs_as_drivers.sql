-- Whether trips name their cabs, and none names a driver other than its cab.
SELECT count(vehicle_id) > 0 AND count(driver_id) FILTER (driver_id IS DISTINCT FROM vehicle_id) = 0
FROM jobs
WHERE status = 'completed'
