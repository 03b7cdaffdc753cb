"""The answers behind the tabs, as plain functions of a fit."""
