"""Riders' demand: a general random-coefficient logit by GMM, and its use on taxi markets."""
