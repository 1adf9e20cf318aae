-- The part of each shift that the model covers: its spot trips that start in the work window of a sample day.
WITH totals AS (
    SELECT
        date,
        min(period) AS first_period,
        (epoch(max(end_at)) - epoch(min(start_at))) / 60 AS length_min,
        count(*) AS trips,
        round(sum(fare), 6) AS earnings,
        sum(epoch_ms(end_at) - epoch_ms(start_at))::DOUBLE / 60000 AS occupied_min
    FROM trips
    WHERE period IS NOT NULL
        AND NOT advance
        AND shift_id IS NOT NULL
        AND date IN (SELECT date FROM estimation_sample WHERE used)
    GROUP BY date, shift_id
)
SELECT date, first_period, length_min, trips, earnings, greatest(length_min - occupied_min, 0) AS vacant_min
FROM totals
ORDER BY ALL
