INSERT INTO estimate_history BY NAME
SELECT m.made_at, m.asset, m.fingerprint, t.parameter AS quantity, t.estimate AS estimate, t.std_error
FROM demand_estimates AS t, materialisations AS m
WHERE m.asset = $asset
