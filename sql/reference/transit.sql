-- Trips on a working day. A pair that a month does not list had no trips in it, so the mean is over all months.
SELECT
    $mode AS mode,
    hour,
    origin,
    destination,
    sum(trips / days) / (SELECT count(*) FROM months WHERE days > 0) AS trips
FROM totals
JOIN months USING (month)
WHERE origin IS NOT NULL AND destination IS NOT NULL AND days > 0
GROUP BY hour, origin, destination
ORDER BY hour, origin, destination
