-- The zones in which a taxi was ever available.
SELECT DISTINCT zone FROM availability WHERE taxis > 0
