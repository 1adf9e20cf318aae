INSERT INTO estimate_history BY NAME
SELECT m.made_at, m.asset, m.fingerprint, concat_ws('/', t.scenario, t.horizon, t.outcome) AS quantity,
       t.change_pct AS estimate, t.low, t.high
FROM counterfactuals AS t JOIN materialisations AS m USING (asset)
WHERE m.asset = $asset
