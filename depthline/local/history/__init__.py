"""Fits the history that captures rebuild into the history that is stored."""
