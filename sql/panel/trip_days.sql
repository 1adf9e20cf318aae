-- The days on which a taxi took a job. An advance booking may be driven long after the day it is stored under.
SELECT DISTINCT taken_date AS date FROM jobs WHERE taken_date IS NOT NULL ORDER BY 1
