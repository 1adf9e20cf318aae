-- The days on which a taxi took a job, and the days whose rows hold those jobs. An advance booking may be driven long
-- after the day that it is stored under.
SELECT
    taken_date AS date, count(*) AS trips, count(coalesce(driver_id, vehicle_id)) AS with_person,
    list(DISTINCT jobs.date ORDER BY jobs.date) AS stored_under
FROM jobs
WHERE taken_date IS NOT NULL
GROUP BY taken_date
ORDER BY 1
