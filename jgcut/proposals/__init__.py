"""Proposals: functions (key, model) -> (model, log Hastings term, info) for one chain."""
