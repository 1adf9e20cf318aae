-- Each day with GPS, and whether its feed failed: in some quarter of an hour from 06:00, the cabs on duty were under
-- $share of the median for that time and type of day. Times with a median under 20 cabs are too thin to judge.
WITH spells AS (
    SELECT date, epoch(timezone($timezone, start_at) - date::TIMESTAMP) / 900 AS since,
        epoch(timezone($timezone, end_at) - date::TIMESTAMP) / 900 AS until
    FROM hours_spells
),
on_duty AS (
    SELECT date, quarter_hour, sum(least(until, quarter_hour + 1) - greatest(since, quarter_hour)) AS cabs
    FROM (SELECT *, unnest(range(floor(since)::BIGINT, ceil(until)::BIGINT)) AS quarter_hour FROM spells)
    GROUP BY ALL
),
judged AS (
    SELECT date, coalesce(cabs, 0) AS seen,
        median(coalesce(cabs, 0)) OVER (PARTITION BY quarter_hour, isodow(date) >= 5) AS usual
    FROM (SELECT DISTINCT date FROM hours_spells)
    CROSS JOIN range(24, 96) AS clock(quarter_hour)
    LEFT JOIN on_duty USING (date, quarter_hour)
)
SELECT date, bool_or(usual >= 20 AND seen < $share * usual) AS silent
FROM judged
GROUP BY date
ORDER BY date
