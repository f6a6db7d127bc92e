"""The version, which the workers of a cluster must share with their driver."""

VERSION = "0.4.0"
