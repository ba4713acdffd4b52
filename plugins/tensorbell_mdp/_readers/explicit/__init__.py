"""PRISM's and Storm's explicit files: transitions, rewards and labels.

A transition's *key* is its state, its choice and its next state. A Markov chain has no choices.
"""
