-- The requests of $days. One without a trip has its fare imputed from the most specific match in `fares`.
SELECT
    job_no, date, period, status, advance, attempts, asked_at AS booked_at, rider_id, vehicle_id, driver_id,
    booking_channel, product, jobs.origin, jobs.destination,
    coalesce(fare, of_hour.usual_fare, of_pair.usual_fare, of_origin.usual_fare) AS fare,
    if(advance, NULL, (epoch_ms(start_at) - epoch_ms(taken_at)) / 60000) AS pickup_min
FROM jobs
LEFT JOIN fares AS of_hour
    ON of_hour.origin = jobs.origin AND of_hour.destination = jobs.destination AND of_hour.hour = jobs.hour
LEFT JOIN (FROM fares WHERE hour IS NULL) AS of_pair
    ON of_pair.origin = jobs.origin AND of_pair.destination = jobs.destination
LEFT JOIN (FROM fares WHERE destination IS NULL) AS of_origin ON of_origin.origin = jobs.origin
WHERE date IN (SELECT unnest($days::DATE[])) AND channel = 'booking'
