INSERT INTO run_history BY NAME
SELECT * EXCLUDE (date, has_files) FROM materialisations WHERE asset = $asset
