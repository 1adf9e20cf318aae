-- Counts of values imputed by each day's cleaning, and on requests that never became a trip. Such a request gets a fare
-- if its origin has a served spot booking (see bookings.sql).
WITH failed AS (
    SELECT origin, destination, period, advance FROM jobs WHERE channel = 'booking' AND status <> 'completed'
),
counted AS (
    SELECT source, rule, "rows", fares FROM job_ledger WHERE imputed
    UNION ALL
    SELECT 'booking', 'fare_from_zone_pair', count(*), NULL
    FROM failed
    WHERE $impute AND origin IN (SELECT origin FROM jobs WHERE channel = 'booking' AND status = 'completed' AND NOT advance)
    UNION ALL
    SELECT 'booking', 'destination_spread', count(*), NULL
    FROM failed
    WHERE destination IS NULL AND period IS NOT NULL AND NOT advance AND $spread
)
SELECT source, rule, sum("rows")::BIGINT AS "rows", sum(fares::DECIMAL(38, 6))::DOUBLE AS fares
FROM counted
GROUP BY ALL
HAVING sum("rows") > 0
ORDER BY ALL
