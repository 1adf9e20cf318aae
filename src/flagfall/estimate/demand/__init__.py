"""Riders' demand: a general BLP estimator (random-coefficient logit by GMM), and its taxi specification."""
