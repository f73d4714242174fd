"""A gate for France's Bail Réel Solidaire, generated from an OpenFisca installation.

OpenFisca is under the AGPL, so it is no dependency: it runs in an interpreter of its own.
"""
