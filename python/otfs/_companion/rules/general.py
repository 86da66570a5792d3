# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for any field's range, type or choices, and for a CSV file's faults.

rule.py says how to read a rule.
"""

from .rule import Rule

# The messages of _support/checks.py, which open with the argument's name.
GENERAL_RULES = [
    Rule(r"(\w+)=\S+ is out of range: use (?:a value )?(.*)", "{0}", "{label} must be {1}"),
    Rule(r"(\w+)=.* is not a whole number", "{0}", "{label} must be a whole number"),
    Rule(r"(\w+)=.* is not usable", "{0}", "{label} must be a finite real number"),
    Rule(r"(gains) (?:is not usable|has shape)", "{0}", "{label} must be a list of numbers"),
    Rule(r"(\w+) (?:is not usable|has shape)", "{0}", "{label} must be a list of real numbers"),
    Rule(r"(\w+)=.*: give True or False", "{0}", "{label} must be Yes or No"),
    Rule(r"unknown (\w+) ", "{0}", "{label} must be one of these: {choices}"),
    # A CSV file's errors follow its name, and speak of its lines and columns.
    Rule(r".*: delay_ns=", "file", "{label} has a delay that is not from 0 to 1 s"),
    Rule(r".*: power_db=", "file", "{label} has a power that is not within 300 dB of 0 dB"),
    Rule(r".*?: (.*)", "file", "{label} cannot be used: {0}"),
]
