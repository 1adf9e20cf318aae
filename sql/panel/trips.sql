-- The trips taken on $days, each in the shift that its driver (or, lacking one, its vehicle) had last begun.
WITH taken AS (
    SELECT *, coalesce('driver ' || driver_id, 'vehicle ' || vehicle_id) AS person
    FROM jobs
    WHERE taken_date IN (SELECT unnest($days::DATE[]))
),
under_way AS (
    SELECT shift_id, start_at AS began_at, coalesce('driver ' || driver_id, 'vehicle ' || vehicle_id) AS person
    FROM shifts
    WHERE date <= list_max($days) AND end_at >= (SELECT min(taken_at) FROM taken)
)
SELECT
    job_no, channel, vehicle_id, driver_id, shift_id, start_at, end_at, taken_date AS date, taken_period AS period,
    origin, destination, fare, distance_km, advance, search_min, off_map
FROM taken
ASOF LEFT JOIN under_way ON taken.person = under_way.person AND taken_at >= began_at
