-- The files that hold conflicting rows. A name that contains a vehicle's or a driver's id must stay out of notes.
WITH files AS (
    SELECT file, ' ' || regexp_replace(lower(file), '[^a-z0-9]+', ' ', 'g') || ' ' AS words, count(*) AS "rows"
    FROM job_conflicts
    GROUP BY ALL
),
ids AS (
    SELECT lower(vehicle_id) AS id FROM jobs UNION SELECT lower(driver_id) FROM jobs
)
SELECT
    file, "rows",
    EXISTS (
        SELECT 1 FROM ids WHERE contains(words, ' ' || id || ' ') OR (length(id) > 4 AND contains(lower(file), id))
    ) AS names_someone
FROM files
ORDER BY file
