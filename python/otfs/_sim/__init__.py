# SPDX-License-Identifier: GPL-3.0-or-later
"""Experiments: simulated links, and Monte Carlo sweeps of their error rates.

An experiment (ber.py, per.py) runs single trials. sweep.py hands those to workers, counts their
outcomes (tally.py), and keeps a result file (results.py). Only air.py, loopback.py and per.py need
GNU Radio.
"""
