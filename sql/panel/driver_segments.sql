-- The groups of each driver who began a shift on $days: `all`, and one for each attribute that the master has.
WITH described AS (
    SELECT
        driver_id,
        unnest(['all', 'gender', 'race', 'type']) AS family,
        unnest(['all', gender, race, driver_type]) AS label
    FROM (SELECT DISTINCT driver_id FROM shifts WHERE driver_id IS NOT NULL AND date IN (SELECT unnest($days::DATE[])))
    LEFT JOIN drivers USING (driver_id)
)
SELECT driver_id, family, if(family = 'all', 'all', family || ': ' || coalesce(label, 'unknown')) AS segment
FROM described
QUALIFY count(label) OVER (PARTITION BY family) > 0
