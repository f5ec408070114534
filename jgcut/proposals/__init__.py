"""Proposals: functions (key, model) -> (model, log Hastings term, info) for one chain."""

from jgcut.proposals import graphcut as graphcut
