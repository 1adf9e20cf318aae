-- Minutes on duty, orders and fares of each driver in each local clock hour.
-- Pings name no driver, so a cab's time belongs to the driver of its trips until the cab is handed over. A driver's
-- intervals that lie at most $bridge_min apart are joined. Time of a cab that never made a trip has a null driver.
WITH completed AS (
    SELECT vehicle_id, driver_id, taken_date, epoch_us(taken_at) AS since, epoch_us(end_at) AS until, fare
    FROM jobs
    WHERE status = 'completed'
),
spells AS (
    SELECT vehicle_id, epoch_us(start_at) AS since, epoch_us(end_at) AS until FROM hours_spells
),
named AS (
    SELECT vehicle_id, driver_id, since, until FROM completed WHERE vehicle_id IS NOT NULL AND driver_id IS NOT NULL
    UNION ALL
    -- A cab whose trips never name a driver stands in for one.
    SELECT vehicle_id, 'cab ' || vehicle_id, min(since), max(until)
    FROM completed
    WHERE vehicle_id IS NOT NULL
    GROUP BY vehicle_id
    HAVING count(driver_id) = 0
),
changes AS (
    SELECT vehicle_id, driver_id, least(lag(until) OVER cab, since) AS opens, since AS closes,
        lag(driver_id) OVER cab IS NULL AS is_first
    FROM named
    WINDOW cab AS (PARTITION BY vehicle_id ORDER BY since, until, driver_id)
    QUALIFY driver_id IS DISTINCT FROM lag(driver_id) OVER cab
),
breaks AS (
    SELECT vehicle_id, lag(until) OVER (PARTITION BY vehicle_id ORDER BY since) AS since, since AS until FROM spells
),
longest_breaks AS (
    SELECT changes.vehicle_id, changes.closes, arg_max(breaks.until, (breaks.until - breaks.since, breaks.until)) AS ends
    FROM breaks
    ASOF JOIN changes ON breaks.vehicle_id = changes.vehicle_id AND breaks.until <= changes.closes
    WHERE breaks.until > changes.opens AND breaks.until - breaks.since >= 5 * 60e6
    GROUP BY ALL
),
-- The cab changes hands at its longest break between the two drivers' trips or, without one, halfway.
handovers AS (
    SELECT vehicle_id, driver_id, if(is_first, 0, coalesce(ends, (opens + closes) // 2)) AS since
    FROM changes
    LEFT JOIN longest_breaks USING (vehicle_id, closes)
),
events AS (
    SELECT vehicle_id, instant, sum(step) AS step, max(driver_id) AS driver_id
    FROM (
        SELECT vehicle_id, since AS instant, 1 AS step, NULL::VARCHAR AS driver_id FROM spells
        UNION ALL SELECT vehicle_id, until, -1, NULL FROM spells
        UNION ALL SELECT vehicle_id, since, 0, driver_id FROM handovers
    )
    GROUP BY ALL
),
held AS (
    SELECT vehicle_id, last_value(driver_id IGNORE NULLS) OVER cab AS driver_id,
        instant AS since, lead(instant) OVER cab AS until
    FROM events
    WINDOW cab AS (PARTITION BY vehicle_id ORDER BY instant)
    QUALIFY sum(step) OVER cab > 0
),
orders AS (
    SELECT coalesce(completed.driver_id, handovers.driver_id) AS driver_id, completed.since, completed.until, fare,
        seen.vehicle_id IS NULL AS without_gps
    FROM completed
    ASOF LEFT JOIN handovers ON completed.vehicle_id = handovers.vehicle_id AND completed.since >= handovers.since
    LEFT JOIN (SELECT DISTINCT vehicle_id, date FROM hours_spells) AS seen
        ON completed.vehicle_id = seen.vehicle_id AND completed.taken_date = seen.date
),
busy AS (
    SELECT driver_id, since, until FROM held WHERE driver_id IS NOT NULL
    UNION
    SELECT driver_id, since, until FROM orders WHERE driver_id IS NOT NULL
),
marked AS (
    SELECT *, coalesce(since > $bridge_min * 60e6 + max(until) OVER earlier, true) AS is_new
    FROM busy
    WINDOW earlier AS (PARTITION BY driver_id ORDER BY since, until ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
),
joined AS (
    SELECT driver_id, min(since) AS since, max(until) AS until
    FROM (SELECT *, count_if(is_new) OVER (PARTITION BY driver_id ORDER BY since, until) AS stretch FROM marked)
    GROUP BY driver_id, stretch
    UNION ALL
    SELECT driver_id, since, until FROM held WHERE driver_id IS NULL
),
on_the_clock AS (
    SELECT driver_id, epoch_us(timezone($timezone, make_timestamptz(since))) AS since,
        epoch_us(timezone($timezone, make_timestamptz(until))) AS until
    FROM joined
),
by_hour AS (
    SELECT driver_id, slot, least(until, (slot + 1) * 3600000000) - greatest(since, slot * 3600000000) AS micros,
        0 AS orders, 0 AS fares, false AS without_gps
    FROM (SELECT *, unnest(range(since // 3600000000, (until - 1) // 3600000000 + 1)) AS slot FROM on_the_clock)
    WHERE until > since
    UNION ALL
    SELECT driver_id, epoch_us(timezone($timezone, make_timestamptz(since))) // 3600000000, 0, 1,
        fare::DECIMAL(18, 4), without_gps
    FROM orders
)
SELECT driver_id, DATE '1970-01-01' + (slot // 24)::INTEGER AS date, slot % 24 AS hour,
    sum(micros)::DOUBLE / 60e6 AS minutes, sum(orders)::BIGINT AS orders, sum(fares)::DOUBLE AS fares,
    bool_or(without_gps) AS without_gps
FROM by_hour
GROUP BY driver_id, slot
ORDER BY driver_id, slot
