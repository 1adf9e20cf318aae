"""From staged logs to the estimation panel: cleaning, availability, shifts, flows and pickups."""
