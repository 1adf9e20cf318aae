-- How many trips name a driver other than their cab, and how many requests went unserved from 06:00 on.
SELECT
    count(*) FILTER (status = 'completed' AND driver_id IS DISTINCT FROM vehicle_id AND driver_id IS NOT NULL) AS named,
    count(*) FILTER (status = 'completed' AND hour(timezone($timezone, asked_at)) >= 6) AS served,
    count(*) FILTER (status = 'unserved' AND hour(timezone($timezone, asked_at)) >= 6) AS unserved
FROM jobs
