-- Each day's jobs, and whether one lacks its destination.
SELECT date, count(*) AS jobs, count(destination) < count(*) AS lacks_destination FROM jobs GROUP BY ALL
