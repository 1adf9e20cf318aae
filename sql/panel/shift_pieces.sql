-- Each trip of $days as a shift of its own, for shifts.sql to join.
SELECT
    driver_id, vehicle_id,
    taken_date AS date,
    taken_at AS start_at,
    end_at,
    1::BIGINT AS trips,
    (channel = 'booking')::BIGINT AS booked_trips,
    fare AS earnings,
    distance_km,
    (epoch_ms(end_at) - epoch_ms(jobs.start_at)) / 60000 AS occupied_min,
    (epoch_ms(jobs.start_at) - epoch_ms(taken_at)) / 60000 AS pickup_min,
    search_min,
    search_min AS first_search_min
FROM jobs
WHERE taken_date IN (SELECT unnest($days::DATE[])) AND coalesce(driver_id, vehicle_id) IS NOT NULL
