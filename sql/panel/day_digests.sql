-- The content hash of each day that $asset has stored.
SELECT date, digest FROM materialisations WHERE asset = $asset AND date IS NOT NULL
