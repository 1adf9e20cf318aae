-- Join `pieces` of shifts that lie less than $gap_seconds apart. A shift is closed if no job after $day could join it.
--
-- The id hashes the person and an instant, so that other days' arrival leaves it alone. For most shifts that is the
-- start. A shift within half a gap of a midnight may gain an earlier start from a late file, so it takes that
-- midnight, which no other shift of the person can be as near to.
WITH owned AS (
    SELECT *, coalesce('driver ' || driver_id, 'vehicle ' || vehicle_id) AS person FROM pieces
),
reached AS (
    SELECT
        *,
        row_number() OVER by_time AS place,
        max(epoch_us(end_at)) OVER (by_time ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS busy_until
    FROM owned
    WINDOW by_time AS (PARTITION BY person ORDER BY start_at, end_at, vehicle_id, first_search_min)
),
numbered AS (
    SELECT
        *,
        count(*) FILTER (epoch_us(start_at) - busy_until >= $gap_seconds::BIGINT * 1000000)
            OVER (PARTITION BY person ORDER BY place ROWS UNBOUNDED PRECEDING) AS shift
    FROM reached
),
joined AS (
    SELECT
        person, shift, driver_id,
        arg_min_null(vehicle_id, place) AS vehicle_id,
        min(date) AS date,
        min(start_at) AS start_at,
        max(end_at) AS end_at,
        sum(trips)::BIGINT AS trips,
        sum(booked_trips)::BIGINT AS booked_trips,
        sum(earnings::DECIMAL(18, 6))::DOUBLE AS earnings,
        sum(distance_km::DECIMAL(18, 6))::DOUBLE AS distance_km,
        sum(occupied_min::DECIMAL(18, 6))::DOUBLE AS occupied_min,
        sum(pickup_min::DECIMAL(18, 6))::DOUBLE AS pickup_min,
        sum(search_min::DECIMAL(18, 6))::DOUBLE AS search_min,
        arg_min_null(first_search_min, place) AS first_search_min
    FROM numbered
    GROUP BY person, shift, driver_id
),
anchored AS (
    SELECT
        *,
        timezone($timezone, (timezone($timezone, start_at - to_seconds($gap_seconds / 2))::DATE + 1)::TIMESTAMP) AS midnight
    FROM joined
)
SELECT
    * EXCLUDE (person, shift, midnight),
    (
        md5_number_lower(
            person || ' ' || epoch_us(if(midnight <= end_at + to_seconds($gap_seconds / 2), midnight, start_at))
        ) >> 1
    )::BIGINT AS shift_id,
    end_at + to_seconds($gap_seconds) <= timezone($timezone, ($day + 1)::TIMESTAMP) AS closed
FROM anchored
ORDER BY shift_id
