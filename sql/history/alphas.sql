INSERT INTO estimate_history BY NAME
SELECT m.made_at, m.asset, m.fingerprint, t.region AS quantity, t.alpha AS estimate, t.std_error
FROM alphas AS t, materialisations AS m
WHERE m.asset = $asset
