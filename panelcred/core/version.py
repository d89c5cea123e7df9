"""The version of panelcred, which pages and saved files record."""

VERSION = "0.2.0"
