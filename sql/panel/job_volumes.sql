-- Street trips and spot requests in each period of the work window.
SELECT date, channel AS feed, period, count(*) AS "rows"
FROM jobs
WHERE period IS NOT NULL AND NOT advance
GROUP BY ALL
