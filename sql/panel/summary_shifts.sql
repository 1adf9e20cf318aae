-- Histograms of the shifts begun on $days, and of their drivers. `segments` gives each driver's groups.
WITH worked AS (
    SELECT * FROM shifts WHERE date IN (SELECT unnest($days::DATE[]))
),
of_shifts AS (
    SELECT
        duration_min / 60 AS hours, trips::DOUBLE AS trips, booked_trips::DOUBLE AS booked_trips, earnings,
        distance_km, occupied_min, vacant_min
    FROM worked
),
of_drivers AS (
    SELECT
        driver_id,
        count(*)::DOUBLE AS shifts,
        sum(trips) / count(*) AS trips_per_shift,
        sum(earnings::DECIMAL(18, 6))::DOUBLE / count(*) AS earnings_per_shift,
        sum(duration_min::DECIMAL(18, 6))::DOUBLE / count(*) / 60 AS hours_per_shift,
        (list_max($days) - any_value(birth_date)) / 365.25 AS age_years,
        (list_max($days) - any_value(work_since)) / 365.25 AS tenure_years
    FROM worked
    LEFT JOIN drivers USING (driver_id)
    WHERE driver_id IS NOT NULL
    GROUP BY driver_id
),
measured AS (
    SELECT 'shifts' AS subject, 'all' AS segment, variable, x FROM of_shifts UNPIVOT (x FOR variable IN (COLUMNS(*)))
    UNION ALL
    SELECT 'drivers', segment, variable, x
    FROM of_drivers UNPIVOT (x FOR variable IN (COLUMNS(* EXCLUDE (driver_id))))
    JOIN segments USING (driver_id)
)
SELECT subject, segment, variable, round(x, 2) AS value, count(*) AS n, sum(x::DECIMAL(18, 6))::DOUBLE AS total
FROM measured
GROUP BY ALL
