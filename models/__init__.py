"""The modelling language, the block library and the shipped models."""
